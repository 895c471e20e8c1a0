"""The `adp` program: its commands and its exit codes."""

from __future__ import annotations

import importlib
import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import adp
from adp.errors import InputError

COMMANDS = (
    "solve", "check", "fluid", "exact", "simulate", "compare", "scale", "scenarios", "reproduce",
    "fit", "build", "replay", "quote", "solvers", "examples",
)  # fmt: skip


def _print_version(asked: bool) -> None:
    if asked:
        print(f"adp {adp.__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _app(commands: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        help="Find a policy for a market, a process or a model, and bound what any can earn.",
        callback=_program,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in commands:
        app.command(name)(importlib.import_module(f"adp.cli.{name}").command)
    return app


def main() -> None:
    """Run a command. Exit 2 on bad input, 1 when the computation failed, 130 on Ctrl-C."""
    from adp.solvers.errors import SolverError, SolverSetupError

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal keeps its own encoding. Whatever is piped is UTF-8, as JSON must be.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        # Building every command would take a tenth of a short run.
        _app([name for name in COMMANDS if [name] == sys.argv[1:2]] or COMMANDS)(prog_name="adp")
    except (InputError, SolverSetupError) as error:
        _fail(str(error), 2)
    except SolverError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("Out of memory. Try a lower --queue-cap, or --basis cluster.", 1)


def _fail(message: str, code: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)
