from pathlib import Path
from typing import Annotated

import typer


def command(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The data folder. Its service may be running.")],
    output: Annotated[str | None, typer.Option(metavar="NAME", help="Only those of this output, or of influx.")] = None,
    records: Annotated[bool, typer.Option("--records", help="Print each record, one to a line.")] = False,
    send_again: Annotated[bool, typer.Option("--send-again", help="Put them back into the outbox.")] = False,
    discard: Annotated[bool, typer.Option("--discard", help="Give them up. The results stay in the store.")] = False,
) -> None:
    """Show the records that an output has rejected, and send them again."""
    from twin.engine.results import iso_time
    from twin.errors import InputError
    from twin.store import set_aside
    from twin.store.database import beside_the_service

    if records + send_again + discard > 1:
        raise InputError("give only one of --records, --send-again and --discard")
    with beside_the_service(data) as db:
        if send_again:
            lines = [
                f"{set_aside.send_again(db, output):,} records go back into the outbox at the service's next step."
            ]
        elif discard:
            lines = [f"{set_aside.discard(db, output):,} records have been discarded."]
        elif records:
            for payload in set_aside.payloads(db, output):
                print(payload.decode(errors="replace"))
            return
        else:
            lines = [
                f"{name}: {count:,} records from {iso_time(first)} to {iso_time(last)}: {reason}"
                for name, count, first, last, reason in set_aside.by_reason(db, output)
            ]
    print("\n".join(lines) or f"Nothing has been set aside{f' for {output}' * bool(output)}.")
