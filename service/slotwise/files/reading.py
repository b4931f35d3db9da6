"""The options that tell the reader what a measured file does not say itself."""

from dataclasses import dataclass, fields
from typing import Literal

from slotwise.errors import InvalidInput

Quantity = Literal["sinr_db", "sinr", "cqi", "rsrp_dbm"]
"""`sinr` is linear."""
TimeUnit = Literal["days", "s", "ms", "us", "ns"]
DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class Reading:
    """Each field is the flag of that name. None leaves the choice to the reader."""

    column: str | None = None
    quantity: Quantity | None = None
    cqi_table: int | None = None
    noise_dbm: float | None = None
    mean_sinr_db: float | None = None
    direction: Literal["dl", "ul", "both"] | None = None
    time_column: str | None = None
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None
    axes: str | None = None

    def refuse(self, applies: str, *names: str) -> None:
        """Refuse the named flags, or with no names all flags, if given. `applies` ends the message."""
        for name in names or [field.name for field in fields(self)]:
            if getattr(self, name) is not None:
                raise InvalidInput(f"--{name.replace('_', '-')} applies only {applies}")


UNTOLD = Reading()
