"""A cell, and the one method through which it changes."""

from collections.abc import Callable, Mapping
from typing import Any, overload

from slotwise.allocation.uplink.warm import compile_uplink
from slotwise.cells.config import CellConfig, FlowKey, Subscriber, flows_of, max_mcs_of, slice_rows
from slotwise.cells.events import Change, Event, Reconfigure, Reset, SwapTable
from slotwise.cells.history.pages import Pages
from slotwise.cells.qos.admission import Forecast
from slotwise.cells.qos.evidence import Evidence, gather
from slotwise.cells.report import Answered, Outcome, Report
from slotwise.cells.state import format_1
from slotwise.cells.state.cell_state import CellState
from slotwise.cells.state.setup import Kept, fit_to_settings, start_afresh
from slotwise.cells.step import step
from slotwise.errors import Conflict, InvalidInput
from slotwise.policies.running import check_demands, check_honours, check_sets_prices
from slotwise.pricing import RateTable
from slotwise.radio.curves import Curves
from slotwise.radio.utility import User


def check_cell(config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
    """Refuse a cell whose policy, carrier, slices, users and table do not go together."""
    flows, subscribers = flows_of(users), [Subscriber.of(user) for user in users.values()]
    check_honours(config.policy, config.carrier.constraints + ("slices",) * bool(config.slices))
    if any(user.flows or user.whole_frames for user in subscribers):
        check_sets_prices(config.policy, "flows" if any(key.flow for key in flows) else "whole_frames")
    if any(each.max_rate_bps for each in (*subscribers, *flows.values())):
        check_honours(config.policy, ["backlog_bytes"], "max_rate_bps")
    if config.carrier.is_uplink:
        if any(flow.whole_frames for flow in flows.values()):
            raise InvalidInput("whole_frames: applies only to the downlink", "unsupported")
        compile_uplink()
    if max_mcs_of(config.carrier, users) is not None:
        check_honours(config.policy, ["max_mcs"])
    if any(user.target_bler for user in subscribers):
        config.carrier.model.check_takes("target_bler")
    check_demands(config.policy, [key.label for key in flows], Curves.of(list(flows.values())))
    slice_rows(config.slices, flows)
    if table is not None:
        table.check_fits(config.carrier, {key.label: flow for key, flow in flows.items()})
    elif config.policy.needs_table:
        raise InvalidInput(f"table: policy {config.policy.name} needs one, such as 'video-call'; got none")


class Cell(CellState):
    """Not safe for two callers at once."""

    def __init__(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None = None) -> None:
        check_cell(config, users, table)
        self.config, self.users, self.table = config, dict(users), table
        self.history = Pages()
        self.observer: Callable[[Event, Outcome | None], None] | None = None
        """It is told of each event that has changed the cell."""
        start_afresh(self)

    def __getstate__(self) -> dict[str, Any]:
        """A copy is not observed."""
        return vars(self) | {"observer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """NumPy's copies can be written to, and Numba would compile anew for that."""
        vars(self).update(state)
        self.slice_shares.setflags(write=False)

    @overload
    def apply(self, event: Report) -> Outcome: ...

    @overload
    def apply(self, event: Change) -> None: ...

    def apply(self, event: Event) -> Outcome | None:
        """Every change of a cell comes through here. An event that raises changes nothing."""
        outcome = None
        match event:
            case Report():
                if self.last_slot is not None and event.number <= self.last_slot:
                    return self._repeat(event, self.last_slot)
                outcome = step(self, event)
                self.latest = Answered.of(event, outcome)
            case Reconfigure(config, users, table):
                self._reconfigure(config, users, table)
            case SwapTable(table):
                self.table = table
            case Reset():
                start_afresh(self)
        if self.observer is not None:
            self.observer(event, outcome)
        return outcome

    def _repeat(self, report: Report, last_slot: int) -> Outcome:
        """The last slot again gives the same outcome, and counts once."""
        if report.number < last_slot or self.latest is None:
            raise Conflict(
                f"slot: expected a number above {last_slot}, got {report.number}. To start the numbers again, "
                "reset the cell: POST /v1/cells/{id}/reset, or cell.reset()",
                "stale_slot",
            )
        first = self.latest.digest()
        if first != report.digest() and not format_1.is_digest_of(first, report, self.config.carrier):
            raise Conflict(f"slot: {last_slot} was already scheduled with other content", "slot_conflict")
        return self.latest.outcome

    def _reconfigure(self, config: CellConfig, users: Mapping[str, User], table: RateTable | None) -> None:
        check_cell(config, users, table)
        before, keys = self.config, list(self.flows)
        self.config, self.users, self.table = config, dict(users), table
        same_window = config.window_slots == before.window_slots
        fit_to_settings(
            self, keys, Kept(config.carrier == before.carrier, config.policy == before.policy, same_window)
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

    def _asking_for_more(self, users: Mapping[str, User]) -> list[FlowKey]:
        """The flows that are new, whose demand has risen, or that move to another slice."""
        before, flows = dict(zip(self.flows, self.curves.demand_bps, strict=True)), flows_of(users)
        after = zip(flows.items(), Curves.of(list(flows.values())).demand_bps, strict=True)
        return [
            key
            for (key, flow), demand_bps in after
            if demand_bps > before.get(key, -1) or flow.slice != self.flows[key].slice
        ]
