import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from slotwise.allocation.slot import Fields, Slot
from slotwise.numeric import Floats, compiled
from slotwise.policies.history import History
from slotwise.policies.policy import CONSTRAINTS, Policy
from slotwise.pricing.lookup import locate, log_price_at, nearest_class
from slotwise.pricing.table import MARGINS, PRICE_CAP
from slotwise.radio.curves import Curves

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
    honours = CONSTRAINTS - {
        "link",
        "mcs",
        "rank",
        "symbols",
        "reserved_prbs",
        "max_grants",
    }  # No table models steps.
    cell_state = ("margin_shift",)

    outage_price: bool = True
    """With false, no user pays more than the price at which it would stop buying."""
    rate_margin: float | None = Field(None, ge=MARGINS[0], le=MARGINS[-1])
    """In place of the table's margin. It stays fixed unless `adjust_margin` is true."""
    adjust_margin: bool | None = None
    """Move the margin up and down with the observed outage. The default is true without `rate_margin`."""

    def prices(self, slot: Slot, history: History) -> Floats:
        table = history.table
        assert table is not None
        adjusts = self.rate_margin is None if self.adjust_margin is None else self.adjust_margin
        rule = (
            self.rate_margin or 0.0,
            PRICE_CAP if self.outage_price else 1.0,
            adjusts * _GAIN / max(history.window_slots, _SHORTEST_WINDOW),
            _CURABLE_PART * history.max_outage,
            float(history.window_slots),
        )
        prices, history.rate_margin = _table_prices(
            tuple(table.packed),
            tuple(table.spec.curves),
            tuple(slot.curves),
            history.users,
            rule,
            history.cell_memory,
        )
        return prices


@compiled
def _table_prices(
    table: Fields, of_classes: Fields, of_users: Fields, users: NDArray[Any], rule: Fields, memory: Floats
) -> tuple[Floats, float]:
    """The users' prices, and the margin they were set at. Moves the margin for the next slot."""
    counts, count_margins, slices_db, log_prices, choke_prices = table
    given_margin, cap, gain, allowed_outage, window_slots = rule
    classes, curves, competing = Curves(*of_classes), Curves(*of_users), 0
    for user in range(len(users)):
        competing += users[user].sendable_bps > 0
    fewer, more, part = locate(counts, float(competing))
    start = given_margin or count_margins[fewer] + part * (count_margins[more] - count_margins[fewer])
    shift = 0.0 if math.isnan(memory[0]) else memory[0]
    margin = min(max(start + shift, MARGINS[0]), MARGINS[-1])

    prices, excess = np.empty(len(users)), 0.0
    for user in range(len(users)):
        row = nearest_class(classes, curves, user)
        # A demand sent with the slot, over or under the class's, is asked for as a margin.
        asked = locate(_MARGINS, margin * curves.demand_bps[user] / classes.demand_bps[row])
        sinr = locate(slices_db, users[user].mean_sinr_db)
        log_price = (1 - part) * log_price_at(log_prices, fewer, row, asked, sinr)
        price = math.exp(log_price + part * log_price_at(log_prices, more, row, asked, sinr))
        prices[user] = min(price, cap) * choke_prices[row]
        # A higher margin cannot help a user at the cap or under the lowest slice: it only adds rivals.
        judged = users[user].busy_slots >= window_slots
        if judged and price < _NEAR_CAP * cap and users[user].mean_sinr_db >= slices_db[0]:
            excess += users[user].in_outage - allowed_outage
    if gain and competing:
        memory[0] = min(max(margin + gain * excess / competing, MARGINS[0]), MARGINS[-1]) - start
    return prices, margin
