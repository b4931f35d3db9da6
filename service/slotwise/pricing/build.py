"""From a specification to a table: prices at each margin, and the margin that meets the outage target."""

from collections.abc import Callable
from functools import cache

import numpy as np

from slotwise.numeric import Floats
from slotwise.pricing.forecast import Drops, Forecast
from slotwise.pricing.market import Market
from slotwise.pricing.spec import TableSpec
from slotwise.pricing.table import MARGINS, Load, RateTable, blend_margins

_SHARED_MARGIN = 1.2  # With several classes, one that misses the target at this margin is given headroom.
_HEADROOM_STEP = 1.5
_MOST_HEADROOM_TRIALS = 16
_HUNDREDTHS = [round(100 * margin) for margin in MARGINS]


def build_table(spec: TableSpec, progress: Callable[[float], None] | None = None) -> RateTable:
    """Solve the prices for each user count. `progress` is told the part done, from 0 to 1, after each."""
    loads = []
    for users in spec.user_counts:
        loads.append(_build_load(spec, users))
        if progress is not None:
            progress(len(loads) / len(spec.user_counts))
    return RateTable(spec, spec.slices.mean_sinr_db, tuple(loads))


def _build_load(spec: TableSpec, users: int) -> Load:
    market = Market(spec, users)
    drops = Drops(spec, market)
    headroom = _headroom(spec, market, drops)
    prices, power_prices = zip(*(market.clear(margin * headroom) for margin in MARGINS), strict=True)

    @cache
    def forecast(hundredths: int) -> Forecast:
        power_price = float(np.interp(hundredths, _HUNDREDTHS, power_prices))
        return drops.forecast(blend_margins(np.array(prices), hundredths / 100), power_price)

    def worst_outage(hundredths: int) -> float:
        return float(forecast(hundredths).cautious_outage.max())

    margin = _least_margin(worst_outage, spec.max_outage)
    expected = forecast(margin)
    by_class = np.reshape(prices, (len(MARGINS), len(spec.classes), -1)).swapaxes(0, 1)
    return Load(
        users=users,
        rate_margin=margin / 100,
        target_met=worst_outage(margin) <= spec.max_outage,
        estimated_outage=round(float(expected.class_outage @ spec.class_shares), 5),
        class_outage=tuple(expected.class_outage.round(5).tolist()),
        class_headroom=tuple(_rounded(headroom).tolist()),
        expected_utility=float(f"{expected.utility:.5g}"),
        prices=_rounded(by_class / spec.choke_prices[:, None, None]),
    )


def _headroom(spec: TableSpec, market: Market, drops: Drops) -> Floats:
    """A factor on each class's margin, raised for as long as that cuts the outage over the target.

    A user with a small demand wins only its very best fades, so its rate swings widely with who its rivals
    are. It needs a margin of several times, which costs little, but would ruin the cell if all had it.
    """
    margin = _SHARED_MARGIN if len(spec.classes) > 1 else MARGINS[-1]

    def excess(headroom: Floats) -> Floats:
        outage = drops.forecast(*market.clear(margin * headroom)).cautious_outage
        return np.maximum(outage - spec.max_outage, 0)

    headroom, rising = np.ones(len(spec.classes)), np.ones(len(spec.classes), bool)
    over = excess(headroom)
    for _ in range(_MOST_HEADROOM_TRIALS):
        if not (over * rising).any():
            break
        row, trial = (over * rising).argmax(), headroom.copy()
        trial[row] *= _HEADROOM_STEP
        if (trial_over := excess(trial)).sum() < over.sum() - 0.05 * over[row]:
            headroom, over = trial, trial_over
        else:
            rising[row] = False
    return headroom


def _least_margin(outage: Callable[[int], float], target: float) -> int:
    """The least margin that meets the target, in hundredths, or else the one with the least outage.

    Outage first falls as the margin grows, and then rises as more and more prices reach their cap.
    """
    failing = _HUNDREDTHS[0] - 1
    for passing in _HUNDREDTHS:
        if outage(passing) <= target:
            break
        failing = passing
    else:
        passing = _lowest(outage)
        if outage(passing) > target:
            return passing
        failing = max(margin for margin in _HUNDREDTHS if margin < passing)
    while passing - failing > 1:
        middle = (passing + failing) // 2
        passing, failing = (middle, failing) if outage(middle) <= target else (passing, middle)
    return passing


def _lowest(outage: Callable[[int], float]) -> int:
    """The margin with the least outage. Among margins with nearly the same outage, the smallest wins."""

    def rank(margin: int) -> tuple[float, int]:
        return round(outage(margin), 4), margin

    best = min(_HUNDREDTHS, key=rank)
    for step in (5, 2):
        near = [
            margin for margin in (best - step, best, best + step) if MARGINS[0] <= margin / 100 <= MARGINS[-1]
        ]
        best = min(near, key=rank)
    return best


def _rounded(values: Floats) -> Floats:
    """Round to five figures, so that a table read from its file equals the table that was built."""
    return np.reshape([float(f"{value:.5g}") for value in values.flat], values.shape)
