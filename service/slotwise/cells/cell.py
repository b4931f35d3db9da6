"""A cell: its users, their windows and its policy's memory, as they are set up and changed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from slotwise.cells.admission import Forecast
from slotwise.cells.evidence import Evidence, gather
from slotwise.cells.ledger import Ledger, empty_ring
from slotwise.cells.records import LINK, RULES, WINDOW, Records, blank, forget
from slotwise.cells.running import check_demands, check_honours
from slotwise.cells.slices import Slices
from slotwise.cells.state import Roster, State
from slotwise.cells.step import step
from slotwise.cells.terms import CellConfig, Subscriber, slice_rows
from slotwise.errors import InvalidInput
from slotwise.pricing import RateTable
from slotwise.radio.utility import Curves, User

KEPT_OF_LEAVERS = ("judged", "outages")


class Kept(NamedTuple):
    """Which parts of a cell's set-up a change leaves as they were."""

    carrier: bool = True
    policy: bool = True
    window: bool = True


def check_cell(config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
    """Refuse a cell whose policy, carrier, slices, users and table do not go together."""
    check_honours(config.policy, config.carrier.constraints + ("slices",) * bool(config.slices))
    if any(Subscriber.of(user).max_rate_bps for user in users.values()):
        check_honours(config.policy, ["backlog_bytes"], "max_rate_bps")
    check_demands(config.policy, list(users), Curves.of(list(users.values())))
    slice_rows(config.slices, users)
    if table is not None:
        table.check_fits(config.carrier, users)
    elif config.policy.needs_table:
        raise InvalidInput(f"table: policy {config.policy.name} needs one, such as 'video-call'; got none")


class Cell(State):
    """Not safe for two callers at once. A call that raises changes nothing."""

    def __init__(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None = None) -> None:
        check_cell(config, users, table)
        self.config, self.users, self.table = config, dict(users), table
        self.reset()

    def reset(self) -> None:
        """Start slot numbers, windows and all memory afresh. Settings and users stay."""
        self.ledger = Ledger(blank(0), empty_ring(0, 0), np.zeros(1, RULES))
        self.last_slot = self.latest = self.slices = None
        self.first_slot, self.unsettled = 0, False
        self.inherit([], Kept(False, False, False))

    step = step

    def check_change(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
        """Refuse what `reconfigure` would, and new users that admission turns away. Changes nothing."""
        check_cell(config, users, table)
        if config.admission and (joining := self._asking_for_more(users)):
            self.forecast(config, users, table).check(joining)

    def forecast(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> Forecast:
        """The outage to expect after such a change. It shares nothing that later slots write to."""
        seen = gather(self, config, users) if config.carrier == self.config.carrier else Evidence()
        return Forecast(config, table, users, seen)

    def _asking_for_more(self, users: Mapping[str, User]) -> list[str]:
        """Those who are new, whose demand has risen, or who move to another slice."""
        before = dict(zip(self.users, self.curves.demand_bps, strict=True))
        after = zip(users.items(), Curves.of(list(users.values())).demand_bps, strict=True)
        return [
            user_id
            for (user_id, user), demand_bps in after
            if demand_bps > before.get(user_id, -1)
            or Subscriber.of(user).slice != Subscriber.of(self.users[user_id]).slice
        ]

    def reconfigure(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
        """Users who stay keep their history, unless the window changes. A new policy starts afresh."""
        check_cell(config, users, table)
        before, ids = self.config, list(self.users)
        self.config, self.users, self.table = config, dict(users), table
        same_window = config.window_slots == before.window_slots
        self.inherit(ids, Kept(config.carrier == before.carrier, config.policy == before.policy, same_window))

    def inherit(self, ids: Sequence[str], kept: Kept) -> None:
        """Fit what the cell remembers, which is of the users `ids` under an earlier set-up, to the present one."""
        config, ledger = self.config, self.ledger
        if not kept.carrier:
            forget(ledger.accounts, LINK)
            self.channel_sample = np.empty((0, 0))
        if not (kept.carrier and kept.policy):
            self.user_memory = np.full((len(config.policy.user_state), len(ids)), np.nan)
            self.cell_memory = np.full(len(config.policy.cell_state), np.nan)
            self.rate_margin = self.power_price = None
            ledger.accounts["price"] = np.nan
        if not kept.window:
            forget(ledger.accounts, WINDOW)
            ledger.ring, ledger.rules["slots"] = empty_ring(config.window_slots, len(ids)), 0
            self.departed = dict.fromkeys(KEPT_OF_LEAVERS, 0.0)
        columns = {user_id: column for column, user_id in enumerate(ids)}
        sources = np.array([columns.pop(user_id, -1) for user_id in self.users], np.int64)
        for name in KEPT_OF_LEAVERS:
            self.departed[name] += float(ledger.accounts[name][list(columns.values())].sum())
        ledger.rearrange(sources)
        unset = np.full((len(self.user_memory), 1), np.nan)
        self.user_memory = np.hstack([self.user_memory, unset]).take(sources, axis=1)
        self.curves = Curves.of(list(self.users.values()))
        self.columns = {user_id: column for column, user_id in enumerate(self.users)}
        self.roster = Roster.of(self, [])  # One made of the next slot's own strings compares sooner.
        self._write_terms(ledger.accounts)
        self._write_rules(ledger.rules[0])
        before, self.slices = (
            self.slices,
            Slices(config.slices, config.window_slots) if config.slices else None,
        )
        if before and self.slices:
            self.slices.inherit(before.ids, before.used, before.offered, before.counts)
            if before.ids == self.slices.ids:
                self.slices.credit = before.credit
        self.books = ledger.accounts, ledger.ring, ledger.rules, tuple(self.curves)

    def _write_terms(self, accounts: Records) -> None:
        users = [Subscriber.of(user) for user in self.users.values()]
        accounts["sends_demand"] &= accounts["own_demand_bps"] == self.curves.demand_bps
        accounts["own_demand_bps"], accounts["column"] = self.curves.demand_bps, np.arange(len(users))
        accounts["delay_budget_s"] = [user.delay_budget_s or np.inf for user in users]
        accounts["max_rate_bps"] = [user.max_rate_bps or np.inf for user in users]
        accounts["slice"] = slice_rows(self.config.slices, self.users)
        self.has_caps = any(user.max_rate_bps for user in users)

    def _write_rules(self, rules: Records) -> None:
        config, carrier, link = self.config, self.config.carrier, self.config.carrier.model
        rules["window"], rules["slot_s"], rules["gap"] = config.window_slots, config.slot_s, carrier.gap
        rules["usable_sinr"], rules["peak_sinr"] = link.usable_sinr, link.peak_sinr
        rules["band_bps_per_nat"] = carrier.bps_per_nat * carrier.total_width
        rules["target_bler"], rules["highest_mcs"] = config.target_bler * link.adapts, link.highest_mcs or 0
        self.needed_sinr = link.ladder().levels["threshold"][1:].astype(float) if link.adapts else np.empty(0)
        rules["absent_are_idle"] = config.absent_users == "idle"
