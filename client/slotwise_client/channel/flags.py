"""The flags that say how to read a trace, for the commands that take one."""

from typing import Annotated

import typer

from slotwise.files.logs import Quantity

_PANEL = "Reading a trace"

Column = Annotated[
    str | None,
    typer.Option(
        help="A column's name or number, or an array's name. Default: SINR, else CQI, else RSRP.",
        rich_help_panel=_PANEL,
    ),
]
Holds = Annotated[
    Quantity | None,
    typer.Option(
        help="What the column holds, if its name does not say. sinr is linear.", rich_help_panel=_PANEL
    ),
]
CqiTable = Annotated[
    int | None,
    typer.Option(min=1, max=3, help="The table of a log's CQI. Default: 1.", rich_help_panel=_PANEL),
]
NoiseDbm = Annotated[
    float | None,
    typer.Option(help="Turns a log's RSRP into SINR. Default: -105.", rich_help_panel=_PANEL),
]
IntervalS = Annotated[
    float | None,
    typer.Option(
        help="Between the samples of a log with no timestamps. Default: a slot.", rich_help_panel=_PANEL
    ),
]
