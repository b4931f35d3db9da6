"""One round of the dual iteration search: each price moves towards the rate that its user buys."""

import math

from slotwise.allocation.searches.greedy import Band
from slotwise.numeric import Floats, Owners, Records, compiled, record_type
from slotwise.radio.curves import STEP, Curves
from slotwise.radio.demand import bought_bps

# The search ends on either side of its aim, and a step curve is worth nothing just below its demand. So we
# aim such a user higher by this factor, which the paper has no need of.
_STEP_MARGIN = 1.05
PRICE_SEARCH = record_type(
    [(name, float) for name in ("price", "lowest", "highest", "step", "last_error", "rate_bps")]
)


@compiled
def update_prices(curves: Curves, band: Band, owner: Owners, density: Floats, users: Records) -> float:
    """Apply eq. 17 to a `PRICE_SEARCH` for each user. Returns the largest relative change of a price.

    The paper leaves the step size open. Ours is relative, and halves whenever a user's error changes sign.
    """
    sinr, width, bps_per_nat = band
    for k in range(len(users)):
        users[k].rate_bps = 0.0
    for n in range(len(owner)):
        holder = owner[n]
        if holder >= 0:
            users[holder].rate_bps += bps_per_nat * width[n] * math.log1p(sinr[holder, n] * density[n])
    largest = 0.0
    for k in range(len(users)):
        user = users[k]
        price = user.price
        if price == 0 or (price == user.highest and user.rate_bps == 0):
            continue
        wanted = bought_bps(curves, k, price) * (_STEP_MARGIN if curves.kind[k] == STEP else 1.0)
        error = (wanted - user.rate_bps) / max(max(wanted, user.rate_bps), 1e-300)
        user.step = min(user.step * (0.5 if error * user.last_error < 0 else 1.2), 0.5)
        user.price = min(max(price * (1 + user.step * error), user.lowest), user.highest)
        user.last_error = error
        largest = max(largest, abs(user.price / price - 1))
    return largest
