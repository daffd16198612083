from pathlib import Path
from typing import Annotated

import typer


def command(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The data folder, with its service stopped.")],
    old: Annotated[str, typer.Argument(metavar="OLD", help="The key under which the asset is stored.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Its key in the plant file from now on.")],
) -> None:
    """Carry all that is stored of an asset over to its new key."""
    from twin.store.transfer import rename

    learned_by = rename(data, old, new)
    print(f"{new} now has all that was stored of {old}, and goes on with what {learned_by} learned.")
