"""What the two commands, `slotwise` and `slotwise-bs`, share."""

import io
import pkgutil
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import typer

from slotwise.errors import InvalidInput

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def run_commands(package: ModuleType, description: str, refusals: tuple[type[Exception], ...]) -> None:
    """Run the command line that the package's modules make up. A refusal is one line and exit status 1."""
    app = typer.Typer(
        help=description, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        app.add_typer(import_module(module.name).app)
    refusals += (OSError,)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A console may lack the letters of a name in a file.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except refusals as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)


def check_outputs(out: Path | None, plot: Path | None) -> None:
    """Before the work, so that a slip in a path does not waste it."""
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InvalidInput(f"--plot: expected a name ending in {', '.join(_PLOT_SUFFIXES)}, got {plot}")
    for flag, path in (("--out", out), ("--plot", plot)):
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            raise InvalidInput(f"{flag}: expected a file in a folder that exists, got {path}")
