from pathlib import Path
from typing import Annotated

import typer


def command(
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA...", help="The data folder of every present shard, stopped.")
    ],
    shards: Annotated[int, typer.Option(metavar="N", help="The new number of shards.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, which gets a data folder for each shard.")],
) -> None:
    """Carry state, results and outbox over to another number of shards."""
    from twin.errors import InputError
    from twin.service.shards import MOST_SHARDS, shard_of
    from twin.store.transfer import share_out

    if not 1 <= shards <= MOST_SHARDS:
        raise InputError(f"--shards: found {shards}; expected 1 to {MOST_SHARDS}")
    for number, count in enumerate(share_out(data, out, shards, shard_of)):
        print(f"--shard {number}/{shards} --data {out / str(number)}  # assets: {count}")
