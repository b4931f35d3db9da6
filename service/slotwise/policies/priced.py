import math

import numpy as np
from pydantic import Field

from slotwise.allocation.kernel.by_price import allocate_by_price
from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Bools, Floats, Ints, compiled
from slotwise.policies.policy import CONSTRAINTS, History, Policy
from slotwise.pricing.lookup import locate, log_price_at, nearest_class
from slotwise.pricing.table import MARGINS, PRICE_CAP
from slotwise.radio.utility import Curves

_ALWAYS_BACKLOGGED = np.empty(0)
_MARGINS = np.array(MARGINS)
_GAIN = 0.3  # The margin's change in one window if every user were in outage.
_SHORTEST_WINDOW = 100  # A shorter window does not make the margin move any faster.
_CURABLE_PART = 0.25  # Of `max_outage`. The rest is left for users whom no margin can help.
_NEAR_CAP = 0.95


class Priced(Policy):
    """Prices each user by its class and mean SINR from the cell's table (Yang and Jordan's outage pricing).

    The rate margin starts at the table's and follows the outage of the users whose price can still rise.
    """

    name = "priced"
    needs_demand = True
    needs_table = True
    honours = CONSTRAINTS - {"link"}  # No table models CQI steps.
    slow = False
    cell_state = ("margin_shift",)

    outage_price: bool = True
    """With false, no user pays more than the price at which it would stop buying."""
    rate_margin: float | None = Field(None, ge=MARGINS[0], le=MARGINS[-1])
    """In place of the table's margin. It stays fixed unless `adjust_margin` is true."""
    adjust_margin: bool | None = None
    """Move the margin up and down with the observed outage. The default is true without `rate_margin`."""

    def schedule(self, slot: Slot, history: History) -> Allocation:
        table = history.table
        assert table is not None
        adjusts = self.rate_margin is None if self.adjust_margin is None else self.adjust_margin
        prices, history.rate_margin = _table_prices(
            *table.packed,
            table.spec.choke_prices,
            *table.spec.curves,
            *slot.curves,
            history.mean_sinr_db,
            _ALWAYS_BACKLOGGED if slot.backlog_bps is None else slot.backlog_bps,
            history.in_outage,
            history.busy_slots >= history.window_slots,
            self.rate_margin or 0.0,
            PRICE_CAP if self.outage_price else 1.0,
            adjusts * _GAIN / max(history.window_slots, _SHORTEST_WINDOW),
            _CURABLE_PART * history.max_outage,
            history.cell_memory,
        )
        return allocate_by_price(slot, prices, history.last_power_price)


@compiled
def _table_prices(
    counts: Floats,
    count_margins: Floats,
    slices_db: Floats,
    log_prices: Floats,
    choke_prices: Floats,
    class_kind: Ints,
    class_demand_bps: Floats,
    class_weight: Floats,
    class_points: Floats,
    kind: Ints,
    demand_bps: Floats,
    weight: Floats,
    points: Floats,
    mean_sinr_db: Floats,
    backlog_bps: Floats,
    in_outage: Bools,
    judged: Bools,
    given_margin: float,
    cap: float,
    gain: float,
    allowed_outage: float,
    memory: Floats,
) -> tuple[Floats, float]:
    """The users' prices, and the margin they were set at. Moves the margin for the next slot."""
    classes = Curves(class_kind, class_demand_bps, class_weight, class_points)
    users = Curves(kind, demand_bps, weight, points)
    competing = len(kind)
    for backlog in backlog_bps:
        competing -= backlog == 0
    fewer, more, part = locate(counts, float(competing))
    start = given_margin or count_margins[fewer] + part * (count_margins[more] - count_margins[fewer])
    shift = 0.0 if math.isnan(memory[0]) else memory[0]
    margin = min(max(start + shift, MARGINS[0]), MARGINS[-1])

    prices, excess = np.empty(len(kind)), 0.0
    for user in range(len(kind)):
        row = nearest_class(classes, users, user)
        # A demand sent with the slot, over or under the class's, is asked for as a margin.
        asked = locate(_MARGINS, margin * demand_bps[user] / class_demand_bps[row])
        sinr = locate(slices_db, mean_sinr_db[user])
        log_price = (1 - part) * log_price_at(log_prices, fewer, row, asked, sinr)
        price = math.exp(log_price + part * log_price_at(log_prices, more, row, asked, sinr))
        prices[user] = min(price, cap) * choke_prices[row]
        # A higher margin cannot help a user at the cap or under the lowest slice: it only adds rivals.
        if judged[user] and price < _NEAR_CAP * cap and mean_sinr_db[user] >= slices_db[0]:
            excess += in_outage[user] - allowed_outage
    if gain and competing:
        memory[0] = min(max(margin + gain * excess / competing, MARGINS[0]), MARGINS[-1]) - start
    return prices, margin
