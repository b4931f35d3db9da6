"""The set-up that the two programs, `slotwise` and `slotwise-bs`, share."""

import io
import pkgutil
import sys
import traceback
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer
from numba.core import event

from slotwise.compiling import CompileProgress
from slotwise.errors import InvalidInput, PolicyFailed

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_progress = CompileProgress()


def command_line(package: ModuleType, description: str = "") -> typer.Typer:
    """Collect the Typer `app` of each module of the package into one program."""
    app = typer.Typer(
        help=description, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        app.add_typer(import_module(module.name).app)
    app.callback()(_options)
    return app


def run_commands(package: ModuleType, description: str, refusals: tuple[type[Exception], ...]) -> None:
    """Run the program. An exception in `refusals` is printed as one line, and the exit status is then 1."""
    app = command_line(package, description)
    refusals += (OSError,)
    if isinstance(sys.stdout, io.TextIOWrapper):  # The console's encoding may lack some letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except refusals as error:
        print(f"{policy_traceback(error)}error: {error}", file=sys.stderr)
        sys.exit(1)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"slotwise {version('slotwise')}")
        raise typer.Exit


def _options(
    context: typer.Context,
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    context.with_resource(event.install_listener("numba:compile", _progress))
    context.call_on_close(_progress.finish)


def warm_up(*more_steps: Callable[[], None]) -> None:
    """Compile the scheduler's kernels into Numba's cache, then run `more_steps`, under one progress bar."""
    from slotwise.runtime.warming import compile_policies

    with _progress.task():
        compile_policies()
        for step in more_steps:
            step()


def policy_traceback(error: BaseException | None) -> str:
    """The traceback inside a policy's own code, if that code caused this error. Otherwise empty."""
    while error is not None and not isinstance(error, PolicyFailed):
        error = error.__cause__ or error.__context__
    return "".join(traceback.format_exception(error.__cause__)) if error and error.__cause__ else ""


def check_outputs(out: Path | None, plot: Path | None) -> None:
    """Check the output paths before the work starts, so that a mistyped path does not waste it."""
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InvalidInput(f"--plot: expected a name ending in {', '.join(_PLOT_SUFFIXES)}, got {plot}")
    for flag, path in (("--out", out), ("--plot", plot)):
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            raise InvalidInput(f"{flag}: expected a file in a folder that exists, got {path}")
