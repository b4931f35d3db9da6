import math

import numpy as np
from pydantic import Field

import slotwise.policies.adaptive.state as at
from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Bools, Floats, Ints, compiled
from slotwise.policies.adaptive.costs import measure_costs, take_attendance
from slotwise.policies.adaptive.feedback import set_prices, settle
from slotwise.policies.adaptive.parking import bring_back, follow_load, price_out, rank_users, shed
from slotwise.policies.adaptive.targets import learn_margin, set_targets
from slotwise.policies.history import History
from slotwise.policies.policy import Policy
from slotwise.pricing import RateTable
from slotwise.pricing.lookup import nearest_class
from slotwise.radio.utility import Curves

_NONE = np.empty(0)
_WINNING_GAIN = 4.0  # The SINR of the subcarriers that a user wins over its mean. Feedback corrects it.
_FAINTEST_SINR = 1e-40
_NEPERS_PER_DB = math.log(10) / 10
_TABLE_TRUST = 0.1  # The most that a table moves a first log price.
_REASONS = {
    at.NO_SIGNAL: "no_signal: its channel carries nothing",
    at.CROWDED_OUT: "overload: the cell cannot meet every demand, and this one would take {:.1%} of it",
    at.TOO_DEAR: "too_costly: on this channel its demand would take more than the whole cell",
    at.PRICED_OUT: "priced_out: on this channel its demand would take {:.1%} of the cell, too much for its weight",
}


class Adaptive(Policy):
    """Steers prices to hold each user's window above its demand, and parks the dearest users under overload.

    What the demands leave goes where it adds most utility. A table is optional: it gives the first prices.
    """

    name = "adaptive"
    needs_demand = True
    user_state = at.USER_STATE
    cell_state = at.CELL_STATE

    max_price: float | None = Field(4.5, ge=1, le=1e6)
    """A user in a bad spot is parked when its demand costs the others this many times its weight in utility,
    as far as `max_outage` allows. With null, users are parked only under overload."""

    def prices(self, slot: Slot, history: History) -> Floats:
        ring = history.ring[(history.slots + np.arange(-history.window_slots, 0)) % len(history.ring)]
        carrier, first_prices = slot.carrier, _NONE
        stepped = carrier.model.stepped
        if history.table is not None and math.isnan(history.cell_memory[at.CAPACITY]):
            first_prices = _table_prices(history.table, slot.curves, history.mean_sinr_db)
        prices, parked, history.rate_margin = _adaptive_prices(
            history.user_memory,
            history.cell_memory,
            *slot.curves,
            slot.sinr,
            _NONE if slot.backlog_bps is None else slot.backlog_bps,
            history.mean_sinr_db,
            history.age_slots,
            history.busy_slots,
            history.last_rate_bps,
            history.window_rate_bps,
            history.window_demand_bps,
            history.in_outage,
            np.stack([ring["rate_bps"], ring["demand_bps"]]),
            history.slots * history.window_slots,
            history.users["column"].copy(),
            first_prices,
            self.max_price or math.inf,
            history.max_outage,
            carrier.bps_per_nat * carrier.total_width,
            (1.0 if stepped else _WINNING_GAIN) / carrier.gap,
            max(carrier.model.usable_sinr, _FAINTEST_SINR),
            carrier.model.peak_sinr,
        )
        for row, standing, cost in parked.tolist():
            history.parked[int(row)] = _REASONS[standing].format(cost)
        return prices

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        history.user_memory[at.GRANTED] = allocation.rate_bps

    def whole_cell_bps(self, memory: Floats, cell: Floats) -> Floats:
        """What each user would get with the cell to itself, as measured; 0 where that is not known."""
        known = (memory[at.MEAN_TARGET] > 0) & (cell[at.FULL_SLOTS] >= 16)
        return np.where(known, cell[at.CAPACITY] / np.maximum(memory[at.UNIT_COST], 1e-100), 0.0)


def _table_prices(table: RateTable, curves: Curves, mean_sinr_db: Floats) -> Floats:
    """With no margin, at the table's nearest number of users."""
    load = min(table.loads, key=lambda each: abs(each.users - len(mean_sinr_db)))
    prices = np.empty(len(mean_sinr_db))
    for user, sinr_db in enumerate(mean_sinr_db):
        row = nearest_class(table.spec.curves, curves, user)
        prices[user] = table.spec.choke_prices[row] * np.interp(
            sinr_db, table.mean_sinr_db, load.prices[row, 0]
        )
    return prices


@compiled
def _adaptive_prices(
    memory: Floats,
    cell: Floats,
    kind: Ints,
    demand_bps: Floats,
    given_weight: Floats,
    points: Floats,
    sinr: Floats,
    backlog_bps: Floats,
    mean_sinr_db: Floats,
    age: Floats,
    busy: Floats,
    last_rate_bps: Floats,
    window_rate_bps: Floats,
    window_demand_bps: Floats,
    in_outage: Bools,
    rings: Floats,
    slot: int,
    columns: Ints,
    first_prices: Floats,
    max_price: float,
    max_outage: float,
    band_bps_per_nat: float,
    winning_gain: float,
    lowest_sinr: float,
    highest_sinr: float,
) -> tuple[Floats, Floats, float]:
    """The prices; the row, standing and cost of each parked user; and the rate margin."""
    count, window = len(kind), float(rings.shape[1])
    horizon = max(window, at.SHORTEST_HORIZON)
    work = np.zeros((8, count))
    users, weight = at.Users(work[0], work[1], work[2], work[3], work[4], work[5], work[6]), work[7]
    heaviest = 0.0
    for user in range(count):
        heaviest = max(heaviest, given_weight[user])
    for user in range(count):
        weight[user] = max(given_weight[user], 1e-12 * heaviest, 1e-60)  # A weight of 0 still has a demand.
        winning_sinr = winning_gain * math.exp(mean_sinr_db[user] * _NEPERS_PER_DB)
        users.efficiency[user] = math.log1p(min(max(winning_sinr, lowest_sinr), highest_sinr))
    _begin(memory, cell, users, age, first_prices, band_bps_per_nat, window, slot)

    settle(memory, cell, users, age, busy, last_rate_bps, window)
    take_attendance(memory, users, sinr, lowest_sinr, backlog_bps, age)
    measure_costs(
        memory, cell, users, demand_bps, backlog_bps, age, busy, window_rate_bps, window_demand_bps, window
    )
    price_out(memory, cell, users, weight, max_price, max_outage)
    if follow_load(memory, cell, users, horizon):
        rank = rank_users(memory, users, weight)
        shed(memory, cell, users, rank, bring_back(memory, cell, users, rank, sinr, age, horizon))
        shed(memory, cell, users, rank, -np.inf)
    if set_targets(memory, cell, users, Curves(kind, demand_bps, weight, points), window):
        learn_margin(memory, cell, users, in_outage, window)
    prices = set_prices(memory, cell, users, age, rings, slot, columns)

    parked, found = np.empty((count, 3)), 0
    for user in range(count):
        if users.standing[user] >= at.NO_SIGNAL:
            parked[found, 0], parked[found, 1], parked[found, 2] = (
                user,
                users.standing[user],
                users.cost[user],
            )
            found += 1
    return prices, parked[:found], 1 + cell[at.MARGIN]


@compiled
def _begin(
    memory: Floats,
    cell: Floats,
    users: at.Users,
    age: Floats,
    first_prices: Floats,
    band_bps_per_nat: float,
    window: float,
    slot: int,
) -> None:
    """Start the memory of a new cell and of new users. One who joins later starts at the going price."""
    if math.isnan(cell[at.CAPACITY]):
        cell[at.FULL_SLOTS] = cell[at.LOAD] = cell[at.GOING_PRICE] = 0.0
        cell[at.CAPACITY] = band_bps_per_nat
    if slot == 0 or math.isnan(cell[at.MARGIN]):
        cell[at.MARGIN] = at.first_margin(window)
    for user in range(len(age)):
        if not memory[at.SEEN_AT, user] <= age[user]:  # New, or the window has been started again.
            for row in range(len(memory)):
                memory[row, user] = 0.0
            memory[at.TARGET, user], memory[at.SPACING, user] = np.nan, 1.0
            memory[at.SEEN_AT, user] = age[user]
    level = 0.0
    for user in range(len(first_prices)):
        memory[at.OFFSET, user] = math.log(first_prices[user] * users.efficiency[user])
        level += memory[at.OFFSET, user] / len(first_prices)
    for user in range(len(first_prices)):
        memory[at.OFFSET, user] = min(max(memory[at.OFFSET, user] - level, -_TABLE_TRUST), _TABLE_TRUST)
        cell[at.GOING_PRICE] = math.exp(level)
