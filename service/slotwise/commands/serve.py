"""`slotwise serve`, `warm` and `openapi`. They import the service late, so that `--help` is quick."""

import inspect
import json
from typing import Annotated, Any

import typer

from slotwise.command_line import warm_up
from slotwise.runtime.settings import Settings
from slotwise.wire.limits import Limits

app = typer.Typer()


def _flag(name: str) -> inspect.Parameter:
    """Make a flag for a setting. `Settings` checks its text just as it checks an environment variable."""
    field = Settings.model_fields[name]
    default = "" if field.default in (None, False) else f" Default: {field.default}."
    option = typer.Option(
        "--" + name.replace("_", "-"),
        help=f"{field.description or ''}{default}".strip(),
        metavar="VALUE",
        show_default=False,
        rich_help_panel="Limits" if name in Limits.model_fields else None,
    )
    kind = bool | None if field.annotation is bool else str | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def serve(**flags: Any) -> None:
    """Run the service. Each flag is also an environment variable: --api-key is SLOTWISE_API_KEY."""
    from slotwise.api import server

    server.serve(Settings.load(**{name: value for name, value in flags.items() if value is not None}))


_flags = [_flag(name) for name in Settings.model_fields]
serve.__signature__ = inspect.Signature(_flags)  # type: ignore[attr-defined]
serve.__annotations__ = {flag.name: flag.annotation for flag in _flags}
app.command()(serve)


@app.command()
def warm() -> None:
    """Compile the kernels into Numba's cache, so that the service starts in seconds."""
    warm_up()


@app.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from slotwise.api.app import build_routes

    print(json.dumps(build_routes().openapi(), indent=1))
