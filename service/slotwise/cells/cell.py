"""A cell: its users, their windows and its policy's memory, from slot to slot."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from slotwise.allocation.slot import Allocation, Slot
from slotwise.cells import ledger as book
from slotwise.cells.admission import Forecast
from slotwise.cells.evidence import gather
from slotwise.cells.history import LedgerHistory
from slotwise.cells.ledger import Ledger
from slotwise.cells.running import check_demands, check_honours, run_policy
from slotwise.errors import Conflict, InvalidInput
from slotwise.numeric import Floats, Ints
from slotwise.policies.policy import History, Policy
from slotwise.pricing import RateTable
from slotwise.radio.carrier import Carrier
from slotwise.radio.units import from_db, to_db
from slotwise.radio.utility import Curves, User


@dataclass(frozen=True)
class CellConfig:
    carrier: Carrier
    policy: Policy
    window_slots: int
    slot_s: float
    max_outage: float
    admission: bool = False


@dataclass(eq=False)
class Report:
    """What the base station says of one slot, checked. Arrays have a row for each of `ids`."""

    number: int
    ids: list[str]
    sinr: Floats
    mean_sinr_db: Floats | None = None
    demand_bps: Floats | None = None
    backlog_bytes: Floats | None = None
    delivered_bits: Floats | None = None

    def same_as(self, other: "Report") -> bool:
        return all(np.array_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self))


@dataclass(eq=False)
class Outcome:
    report: Report
    allocation: Allocation
    parked: dict[str, str]
    """The reason for each parked user, by id."""


class _Roster(NamedTuple):
    """The users that a slot names, looked up. Most slots name the same ones as the slot before."""

    ids: list[str]
    columns: Ints
    curves: Curves


def check_cell(config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
    """Refuse a cell whose policy, carrier, users and table do not go together."""
    check_honours(config.policy, config.carrier.constraints)
    check_demands(config.policy, list(users), Curves.of(list(users.values())))
    if table is not None:
        table.check_fits(config.carrier, users)
    elif config.policy.needs_table:
        raise InvalidInput(f"table: policy {config.policy.name} needs one, such as 'video-call'; got none")


class Cell:
    """Not safe for two callers at once. A call that raises changes nothing."""

    def __init__(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None = None) -> None:
        self.config = config
        self.users: dict[str, User] = {}
        self.ledger = Ledger.empty(config.window_slots, 0)
        self.departed = np.zeros(len(book.TOTALS))
        """The ledger's totals, summed over users who have left."""
        self.last_slot: int | None = None
        self.last: Outcome | None = None
        self._forget_policy()
        self.reconfigure(config, users, table)

    def check_change(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
        """Refuse what `reconfigure` would, and new users that admission turns away. Changes nothing."""
        check_cell(config, users, table)
        if config.admission and (joining := self._asking_for_more(users)):
            self.forecast(config, users, table).check(joining)

    def forecast(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> Forecast:
        """The outage to expect after such a change. It shares nothing that later slots write to."""
        rules = (config.carrier, config.policy, config.window_slots, config.max_outage)
        return Forecast(*rules, table, users, gather(self, config, users))

    def _asking_for_more(self, users: Mapping[str, User]) -> list[str]:
        """Those who are new, or whose demand has risen."""
        before = dict(zip(self.users, self.curves.demand_bps, strict=True))
        after = zip(users, Curves.of(list(users.values())).demand_bps, strict=True)
        return [user_id for user_id, demand_bps in after if demand_bps > before.get(user_id, -1)]

    def reconfigure(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
        """Users who stay keep their history, unless the window changes. A new policy starts afresh."""
        check_cell(config, users, table)
        before, self.config, self.table = self.config, config, table
        if (config.policy, config.carrier) != (before.policy, before.carrier):
            self._forget_policy()
        if config.window_slots != before.window_slots:
            self.ledger = Ledger.empty(config.window_slots, len(self.users))
            self.departed[:] = 0
        columns = {user_id: column for column, user_id in enumerate(self.users)}
        sources = np.array([columns.pop(user_id, -1) for user_id in users], np.int64)
        self.departed += np.nansum(self.ledger.totals[:, list(columns.values())], axis=1)
        self.ledger = self.ledger.rearranged(sources)
        unset = np.full((len(self.user_memory), 1), np.nan)
        self.user_memory: Floats = np.hstack([self.user_memory, unset]).take(sources, axis=1)
        self.users = dict(users)
        self.curves = Curves.of(list(users.values()))
        self._roster = _Roster(list(users), np.arange(len(users)), self.curves)

    def _forget_policy(self) -> None:
        policy = self.config.policy
        self.user_memory = np.full((len(policy.user_state), len(self.users)), np.nan)
        self.cell_memory: Floats = np.full(len(policy.cell_state), np.nan)
        self.rate_margin: float | None = None
        self.ledger.totals[book.PRICE] = np.nan

    def step(self, report: Report) -> Outcome:
        """Schedule a slot and record it. The last slot again gives the same outcome and counts once."""
        if self.last_slot is not None and report.number <= self.last_slot:
            return self._repeat(report, self.last_slot)
        roster = self._look_up(report.ids)
        slot = self._slot(report, roster.curves)
        ledger = self._caught_up(report, roster.columns)
        totals = ledger.totals.take(roster.columns, axis=1)
        mean_sinr, mean_sinr_db = totals[book.MEAN_SINR], report.mean_sinr_db
        if mean_sinr_db is None:
            book.smooth_mean_sinr(slot.sinr, slot.carrier.gap, totals[book.AGE], mean_sinr)
            mean_sinr_db = to_db(mean_sinr)
        else:
            mean_sinr = from_db(mean_sinr_db)
        history = self._history(ledger, totals, roster.columns, mean_sinr_db.copy())
        allocation = run_policy(self.config.policy, slot, history)
        outcome = Outcome(report, allocation, {report.ids[row]: why for row, why in history.parked.items()})

        # The slot has succeeded: from here on the cell changes.
        book.put_columns(self.user_memory, roster.columns, history.user_memory)
        self.cell_memory, self.rate_margin = history.cell_memory, history.rate_margin
        ledger.record(self.curves, roster.columns, slot, allocation, mean_sinr)
        self.ledger, self._roster, self.last_slot, self.last = ledger, roster, report.number, outcome
        return outcome

    def _repeat(self, report: Report, last_slot: int) -> Outcome:
        if report.number < last_slot or self.last is None:
            raise Conflict(f"slot: expected a number above {last_slot}, got {report.number}", "stale_slot")
        if not report.same_as(self.last.report):
            raise Conflict(f"slot: {last_slot} was already scheduled with other content", "slot_conflict")
        return self.last

    def _look_up(self, ids: list[str]) -> _Roster:
        if ids == self._roster.ids:
            return self._roster
        check_distinct(ids)
        known = {user_id: column for column, user_id in enumerate(self.users)}
        for row, user_id in enumerate(ids):
            if user_id not in known:
                raise InvalidInput(f"users[{row}]: the cell has no user {user_id!r}", "unknown_user")
        columns = np.array([known[user_id] for user_id in ids], np.int64)
        return _Roster(ids, columns, self.curves.take(columns))

    def _slot(self, report: Report, curves: Curves) -> Slot:
        if report.demand_bps is not None:
            curves = curves._replace(demand_bps=report.demand_bps)
        backlog = report.backlog_bytes
        backlog_bps = None if backlog is None else backlog * (8 / self.config.slot_s)
        return Slot(self.config.carrier, report.sinr, curves, backlog_bps)

    def _caught_up(self, report: Report, columns: Ints) -> Ledger:
        """The ledger up to the slot before this one: a copy, if the report corrects it or skips slots."""
        skipped = 0 if self.last_slot is None else report.number - self.last_slot - 1
        if not skipped and report.delivered_bits is None:
            return self.ledger
        ledger = self.ledger.copy()
        if report.delivered_bits is not None:
            ledger.correct(self.curves, columns, report.delivered_bits, self.config.slot_s)
        if skipped:
            ledger.skip(self.curves, skipped)
        return ledger

    def _history(self, ledger: Ledger, totals: Floats, columns: Ints, mean_sinr_db: Floats) -> History:
        return LedgerHistory(
            window_slots=self.config.window_slots,
            max_outage=self.config.max_outage,
            table=self.table,
            age_slots=totals[book.AGE],
            busy_slots=totals[book.BUSY],
            window_rate_bps=totals[book.WINDOW_RATE],
            window_demand_bps=totals[book.WINDOW_DEMAND],
            last_rate_bps=totals[book.LAST_RATE],
            in_outage=totals[book.IN_OUTAGE] > 0,
            mean_sinr_db=mean_sinr_db,
            last_power_price=self.last.allocation.power_price if self.last else 0.0,
            user_memory=self.user_memory.take(columns, axis=1),
            cell_memory=self.cell_memory.copy(),
            parked={},
            ledger=ledger,
            columns=columns,
        )


def check_distinct(ids: list[str]) -> None:
    if len(set(ids)) < len(ids):
        ((repeated, times),) = Counter(ids).most_common(1)
        raise InvalidInput(f"users: expected each id once, got {repeated!r} {times} times", "duplicate_user")
