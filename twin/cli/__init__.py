"""The `twin` command."""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys

import typer

from twin.cli import commands
from twin.cli.termination import tidying_on_sigterm
from twin.errors import InputError, RunError


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="A digital twin that finds fouling and leakage in heat-recovery equipment.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    def show_version(wanted: bool) -> None:
        if wanted:
            from importlib.metadata import version

            print(f"heat-twin {version('heat-twin')}")
            raise typer.Exit

    @app.callback()
    def options(
        version: bool = typer.Option(
            False, "--version", callback=show_version, is_eager=True, help="Show the version."
        ),
    ) -> None:
        pass

    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name.replace("_", "-"))(
            importlib.import_module(f"{commands.__name__}.{module.name}").command
        )
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exits 0 when done, 1 on a failure and 2 on bad usage or input."""
    # The matrices are tiny, and BLAS threads that spin on them cost many times the work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Redirected output on Windows is in a code page that may lack a tag's letters, which is no reason to fail.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # The libraries bring a great many lasting objects, which the collector would walk often at the start, and at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        with tidying_on_sigterm():
            build_app()(arguments, prog_name="twin")
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None
