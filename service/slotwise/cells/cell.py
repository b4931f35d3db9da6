"""A cell, and the one method through which it changes."""

from collections.abc import Mapping
from typing import overload

from slotwise.cells.config import CellConfig, Subscriber, max_mcs_of, slice_rows
from slotwise.cells.events import Change, Event, Reconfigure, Reset, SwapTable
from slotwise.cells.qos.admission import Forecast
from slotwise.cells.qos.evidence import Evidence, gather
from slotwise.cells.report import Answered, Outcome, Report
from slotwise.cells.state import format_1
from slotwise.cells.state.cell_state import CellState
from slotwise.cells.state.setup import Kept, fit_to_settings, start_afresh
from slotwise.cells.step import step
from slotwise.errors import Conflict, InvalidInput
from slotwise.policies.running import check_demands, check_honours
from slotwise.pricing import RateTable
from slotwise.radio.curves import Curves
from slotwise.radio.utility import User


def check_cell(config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
    """Refuse a cell whose policy, carrier, slices, users and table do not go together."""
    check_honours(config.policy, config.carrier.constraints + ("slices",) * bool(config.slices))
    if any(Subscriber.of(user).max_rate_bps for user in users.values()):
        check_honours(config.policy, ["backlog_bytes"], "max_rate_bps")
    if max_mcs_of(config.carrier, users) is not None:
        check_honours(config.policy, ["max_mcs"])
    if any(Subscriber.of(user).target_bler for user in users.values()):
        config.carrier.model.check_takes("target_bler")
    check_demands(config.policy, list(users), Curves.of(list(users.values())))
    slice_rows(config.slices, users)
    if table is not None:
        table.check_fits(config.carrier, users)
    elif config.policy.needs_table:
        raise InvalidInput(f"table: policy {config.policy.name} needs one, such as 'video-call'; got none")


class Cell(CellState):
    """Not safe for two callers at once."""

    def __init__(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None = None) -> None:
        check_cell(config, users, table)
        self.config, self.users, self.table = config, dict(users), table
        start_afresh(self)

    @overload
    def apply(self, event: Report) -> Outcome: ...

    @overload
    def apply(self, event: Change) -> None: ...

    def apply(self, event: Event) -> Outcome | None:
        """Every change of a cell comes through here. An event that raises changes nothing."""
        match event:
            case Report():
                return self._schedule(event)
            case Reconfigure(config, users, table):
                self._reconfigure(config, users, table)
            case SwapTable(table):
                self.table = table
            case Reset():
                start_afresh(self)
        return None

    def _schedule(self, report: Report) -> Outcome:
        """The last slot again gives the same outcome, and counts once."""
        if self.last_slot is None or report.number > self.last_slot:
            outcome = step(self, report)
            self.latest = Answered.of(report, outcome)
            return outcome
        if report.number < self.last_slot or self.latest is None:
            raise Conflict(
                f"slot: expected a number above {self.last_slot}, got {report.number}. To start the numbers again, "
                "reset the cell: POST /v1/cells/{id}/reset, or cell.reset()",
                "stale_slot",
            )
        first = self.latest.digest()
        if first != report.digest() and not format_1.is_digest_of(first, report, self.config.carrier):
            raise Conflict(
                f"slot: {self.last_slot} was already scheduled with other content", "slot_conflict"
            )
        return self.latest.outcome

    def _reconfigure(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
        check_cell(config, users, table)
        before, ids = self.config, list(self.users)
        self.config, self.users, self.table = config, dict(users), table
        same_window = config.window_slots == before.window_slots
        fit_to_settings(
            self, ids, Kept(config.carrier == before.carrier, config.policy == before.policy, same_window)
        )

    def check_change(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
        """Refuse a `Reconfigure` that cannot hold, or whose new users admission turns away."""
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
