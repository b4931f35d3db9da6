"""The flags that say how to read a measured file, for every command that takes one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, get_type_hints

import typer

from slotwise.files.reading import Reading

PANEL = "Reading a trace"
_HELP = {
    "column": "The column (name or number) or the array to read. Default: SINR, else CQI, else RSRP.",
    "quantity": "What the column holds, if its name does not say. sinr means linear SINR.",
    "cqi_table": "The 3GPP table of a log's CQI, 1 to 3. Default: 1, or the carrier's for `table build`.",
    "noise_dbm": "The noise that turns RSRP into SINR (default -105), or a complex channel sent at 0 dBm.",
    "mean_sinr_db": "Scales a complex channel to this mean SINR.",
    "direction": "The rows to take from a log that marks them DL and UL. Default: dl.",
    "time_column": "The column of timestamps, by name or number. Give none to ignore timestamps.",
    "time_unit": "The unit of timestamps that are plain numbers.",
    "date_order": "The order of day, month and year in dates such as 01/02/24.",
    "sheet": "A workbook's sheet, by name.",
    "axes": "An array's dimensions in order. Default: slots,users,subcarriers.",
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's `reading` parameter to Typer as a flag for each of its fields."""
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind, typer.Option(help=_HELP[name], rich_help_panel=PANEL)],
        )
        for name, kind in get_type_hints(Reading).items()
    ]

    @wraps(command)
    def run(**given: Any) -> None:
        reading = Reading(**{flag.name: given.pop(flag.name) for flag in flags})
        command(**given, reading=reading)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
    run.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in own + flags}
    return run
