"""All that a cell holds, and the users that a slot names."""

from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import Struct

from slotwise.allocation.slot import Allocation
from slotwise.cells.config import CellConfig, FlowKey, Subscriber, check_distinct
from slotwise.cells.history.pages import Pages
from slotwise.cells.qos.slices import Slices
from slotwise.cells.report import Answered, Outcome
from slotwise.cells.state.records import CellArrays
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Ints, Singles
from slotwise.pricing import RateTable
from slotwise.radio.curves import Curves
from slotwise.radio.utility import User


class CellState:
    config: CellConfig
    users: dict[str, User]
    table: RateTable | None
    flows: dict[FlowKey, Subscriber]
    """User by user, in the order of the cell's arrays."""
    curves: Curves
    """A row a flow."""
    columns: dict[str, int]
    """Each user's place in the cell's arrays."""
    has_flows: bool
    """Whether any user declares flows."""
    slices_by_quota: bool
    """As `by_quota` in `Users`."""
    has_caps: bool
    max_mcs: Ints | None
    """A user each, or None if no user has one of its own."""
    roster: "Roster"
    """That of the last slot, since most slots name the same users as the slot before."""
    arrays: CellArrays
    departed: dict[str, float]
    """Some totals, summed over the flows that have left."""
    slices: Slices | None
    slice_shares: Floats
    """As in `History`."""
    user_memory: Floats
    cell_memory: Floats
    rate_margin: float | None
    power_price: float | None
    load: float | None
    """The share of the usable width that was granted, as a moving mean over about a window."""
    history: Pages
    channel_sample: Singles
    """The first rows of a recent slot's SINRs, from which admission learns how selective the channel is."""
    last_slot: int | None
    latest: Answered | None
    first_slot: int
    """Feedback finds the grants from this slot number on."""
    restored_after_crash: bool
    """Slots may have been served and forgotten, so the next gap in the numbers is left out."""

    @property
    def slots(self) -> int:
        """How many have been counted, skipped ones included."""
        return int(self.arrays.parameters["slots"].item())

    @property
    def last(self) -> Outcome | None:
        return None if self.latest is None else self.latest.outcome


class Roster(Struct, frozen=True, eq=False, gc=False):
    """The users that a slot names, looked up. The arrays have a row for each of the `known`, or of their flows."""

    ids: list[str]
    known: list[str]
    unknown: list[str]
    rows: Ints | None
    """Where the `known` are in `ids`, if any is unknown."""
    columns: Ints
    max_mcs: Ints | None
    flow_count: int
    """The length of the slot's arrays of flows. A user that is unknown has one."""
    flow_rows: Ints
    """Where the flows of the `known` are in those arrays."""
    flow_columns: Ints
    flow_ids: list[str | None]
    labels: tuple[str, ...]
    user_rows: Ints
    """For each flow, the row of its user."""
    curves: Curves
    slices: Ints
    whole: bool
    """Whether they are all the cell's users, in its order."""

    @classmethod
    def of(cls, cell: CellState, ids: list[str]) -> "Roster":
        check_distinct(ids)
        unknown = [user_id for user_id in ids if user_id not in cell.columns]
        if unknown and cell.config.unknown_users == "refuse":
            raise InvalidInput(
                f"users[{ids.index(unknown[0])}]: the cell has no user {unknown[0]!r}. "
                'With unknown_users "skip" the slot would go on',
                "unknown_user",
            )
        rows = np.array([row for row, user_id in enumerate(ids) if user_id in cell.columns], np.int64)
        known = [user_id for user_id in ids if user_id in cell.columns]
        columns = np.array([cell.columns[user_id] for user_id in known], np.int64)
        first, counts = cell.arrays.users["flow"][columns], cell.arrays.users["flows"][columns]
        user_rows, places = np.arange(len(known)).repeat(counts), np.arange(counts.sum())
        flow_columns = places + (first - counts.cumsum() + counts)[user_rows]
        keys = list(cell.flows)
        keys = [keys[column] for column in flow_columns.tolist()]
        return cls(
            list(ids),
            known,
            unknown,
            rows if unknown else None,
            columns,
            None if cell.max_mcs is None else cell.max_mcs[columns],
            len(places) + len(unknown),
            places + rows[user_rows] - user_rows,
            flow_columns,
            [key.flow for key in keys],
            tuple([key.label for key in keys] if cell.has_flows else known),
            user_rows,
            cell.curves.take(flow_columns),
            cell.arrays.flows["slice"][flow_columns].astype(np.int64),
            known == list(cell.columns),
        )

    def widened(self, allocation: Allocation) -> Allocation:
        """An allocation among the known users, with a row again for each of `ids`."""
        if self.rows is None:
            return allocation
        wide: dict[str, Any] = {"owner": np.append(self.rows, -1).astype(np.int32)[allocation.owner]}
        for name in ("rate_bps", "prices", "below_tangent", "cqi", "grants"):
            if (values := getattr(allocation, name)) is not None:
                wide[name] = np.zeros(len(self.ids), values.dtype)
                wide[name][self.rows] = values
        return replace(allocation, **wide)

    def widened_rates(self, flow_rate_bps: Floats) -> Floats:
        """The same for the rates of their flows."""
        if self.rows is None:
            return flow_rate_bps
        wide = np.zeros(self.flow_count)
        wide[self.flow_rows] = flow_rate_bps
        return wide
