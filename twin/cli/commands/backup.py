from pathlib import Path
from typing import Annotated

import typer


def command(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The service's data folder.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A new folder for the copy.")],
) -> None:
    """Copy a data folder consistently, also while its service runs."""
    from twin.store.transfer import back_up

    back_up(data, out)
    print(f"Copied {data} to {out}. To restore it, run the service with --data {out}")
