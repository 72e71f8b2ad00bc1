"""The command line: a thin layer over the public API."""

import sys
import warnings
from typing import Any

import typer

from bayesits import __version__
from bayesits.cli import (
    changepoint,
    counterfactual,
    demo,
    mrt,
    plan,
    power,
    series,
    transfer,
    trial,
    upstrap,
)
from bayesits.cli.files import with_files
from bayesits.cli.flags import Command, in_flags
from bayesits.errors import BayesitsWarning, DataError
from bayesits.interrupts import interruptible

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    series.nof1,
    series.its,
    counterfactual.counterfactual,
    changepoint.changepoint,
    transfer.transfer,
    mrt.mrt,
    power.power,
    plan.plan,
    trial.schedule,
    mrt.mrt_size,
    upstrap.upstrap,
):
    app.command(cls=Command, short_help=str(command.__doc__).partition("\n")[0])(
        with_files(command)
    )


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Did an intervention work, and how long must the next study be?"""
    if version:
        print(f"bayesits {__version__}")
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends in its message and exit status 1, with no traceback."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {in_flags(message)}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):  # a label that the terminal lacks must not end a run
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", BayesitsWarning)
        warnings.showwarning = show
        try:
            # On Windows, typer would turn the * of a formula into the names of files.
            with interruptible():
                app(arguments, prog_name="bayesits", windows_expand_args=False)
        except (DataError, OSError) as error:
            print(f"Error: {in_flags(error)}", file=sys.stderr)
            sys.exit(1)
