import numpy as np
from pydantic import Field

from slotwise.allocation.slot import Slot
from slotwise.numeric import Floats
from slotwise.policies.history import History
from slotwise.policies.policy import Policy
from slotwise.pricing.lookup import MarginRule, table_prices
from slotwise.pricing.table import MARGINS, PRICE_CAP

_GAIN = 0.3  # The margin's change in one window if every user were in outage.
_SHORTEST_WINDOW = 100  # A shorter window does not make the margin move any faster.
_CURABLE_PART = 0.25  # Of `max_outage`. The rest is left for users whom no margin can help.


class Priced(Policy):
    """Prices each user by its class and mean SINR from the cell's table (Yang and Jordan's outage pricing).

    The rate margin starts at the table's and follows the outage of the users whose price can still rise.
    """

    name = "priced"
    needs_demand = True
    needs_table = True
    honours = frozenset({"backlog_bytes", "equal_power", "slices"})  # No table models a stepped link.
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
        rule = MarginRule(
            self.rate_margin or 0.0,
            PRICE_CAP if self.outage_price else 1.0,
            adjusts * _GAIN / max(history.window_slots, _SHORTEST_WINDOW),
            _CURABLE_PART * history.max_outage,
            float(history.window_slots),
        )
        prices = np.empty(len(history.users))
        history.rate_margin = table_prices(
            table.packed, table.spec.curves, slot.curves, history.users, rule, history.cell_memory, prices
        )
        return prices
