"""What a cell holds, and the users that a slot names."""

import numpy as np
from msgspec import Struct

from slotwise.allocation.grants import Grants
from slotwise.allocation.slot import Allocation
from slotwise.cells.ledger import Ledger
from slotwise.cells.records import Fields
from slotwise.cells.report import Latest, Outcome
from slotwise.cells.slices import Slices
from slotwise.cells.terms import CellConfig, check_distinct
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Ints
from slotwise.pricing import RateTable
from slotwise.radio.utility import Curves, User

Decision = tuple[Allocation, Grants | None, dict[str, str], Floats]
"""With the reason for each user who is parked, and the SINRs that were gone by."""


class State:
    """All that a cell holds."""

    config: CellConfig
    users: dict[str, User]
    table: RateTable | None
    curves: Curves
    columns: dict[str, int]
    has_caps: bool
    needed_sinr: Floats
    """For each MCS, on a link that has them."""
    roster: "Roster"
    """Of the last slot. Most slots name the same users as the slot before."""
    ledger: Ledger
    books: Fields
    """The ledger's arrays and the curves, as compiled code takes them."""
    departed: dict[str, float]
    """Some totals, summed over users who have left."""
    slices: Slices | None
    user_memory: Floats
    cell_memory: Floats
    rate_margin: float | None
    power_price: float | None
    channel_sample: Floats
    """The first rows of a recent slot's SINRs."""
    last_slot: int | None
    latest: Latest | None
    first_slot: int
    """Feedback finds the grants from this slot number on."""
    unsettled: bool
    """Restored after a crash. Slots may have been served and forgotten, so the next gap is left out."""

    @property
    def last(self) -> Outcome | None:
        return None if self.latest is None else self.latest.outcome


class Roster(Struct, frozen=True, eq=False, gc=False):
    """The users that a slot names, looked up."""

    ids: list[str]
    known: list[str]
    rows: Ints | None
    """The rows of the `known`, if some are not."""
    columns: Ints
    curves: Curves
    whole: bool
    """All the cell's users, in its order."""

    def curves_with(self, demand_bps: Floats) -> Curves:
        """With the demands that came with a slot, if any did."""
        if not len(demand_bps):
            return self.curves
        return self.curves._replace(demand_bps=np.where(demand_bps > 0, demand_bps, self.curves.demand_bps))

    @classmethod
    def of(cls, cell: State, ids: list[str]) -> "Roster":
        check_distinct(ids)
        rows = [row for row, user_id in enumerate(ids) if user_id in cell.columns]
        if len(rows) < len(ids) and cell.config.unknown_users == "refuse":
            row = next(row for row, user_id in enumerate(ids) if user_id not in cell.columns)
            raise InvalidInput(
                f'users[{row}]: the cell has no user {ids[row]!r}. With unknown_users "skip" the slot would go on',
                "unknown_user",
            )
        known = [ids[row] for row in rows]
        columns = np.array([cell.columns[user_id] for user_id in known], np.int64)
        chosen = np.array(rows, np.int64) if len(rows) < len(ids) else None
        curves = cell.curves.take(columns)
        return cls(list(ids), known, chosen, columns, curves, known == list(cell.columns))
