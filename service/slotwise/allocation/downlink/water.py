"""Exact weighted water-filling, once each subcarrier has its owner."""

import numpy as np

from slotwise.numeric import Floats, Owners, vectorised


@vectorised
def fill_water(floors: Floats, prices: Floats, width: Floats, budget: float, density: Floats) -> float:
    """Maximise Σ width · prices · ln(1 + density / floors) subject to Σ width · density ≤ budget.

    Shapes are (subcarriers,). A subcarrier with price or width 0 gets nothing. Writes `density` and returns
    the price of power, which is 0 when nobody can use any.
    """
    count = len(floors)
    lowest = np.inf
    for n in range(count):
        density[n] = floors[n] / prices[n] if prices[n] * width[n] > 0 else np.inf
        lowest = min(lowest, density[n])
    if lowest == np.inf or budget <= 0:
        density[:] = 0.0
        return 0.0
    # Heights count from the lowest floor, so that a budget far smaller than the floors keeps its digits.
    level, wet = np.inf, count + 1
    while True:
        slope, below, still_wet = 0.0, 0.0, 0
        for n in range(count):
            height = density[n] - lowest
            is_wet = height < level
            slope += width[n] * prices[n] if is_wet else 0.0
            below += width[n] * prices[n] * height if is_wet else 0.0
            still_wet += is_wet
        if still_wet >= wet or slope == 0:
            break
        level, wet = (budget + below) / slope, still_wet
    spent = 0.0
    for n in range(count):
        depth = level - (density[n] - lowest)
        density[n] = prices[n] * depth if depth > 0 else 0.0
        spent += width[n] * density[n]
    # A hair under the budget, so that the sum is within it in any order of adding.
    scale = budget / spent * (1 - 1e-12) if spent > 0 else 0.0
    for n in range(count):
        density[n] *= scale
    return float(1 / (lowest + level))


@vectorised
def fill_owned(
    sinr: Floats, prices: Floats, owner: Owners, width: Floats, budget: float, density: Floats
) -> float:
    """`fill_water` on each owner's SINR and price. `sinr` is (users, subcarriers); owner −1 is nobody."""
    count = len(owner)
    floors, owner_prices = np.empty(count), np.empty(count)
    for n in range(count):
        user = owner[n]
        usable = user >= 0 and sinr[user, n] > 1e-150
        floors[n] = 1 / sinr[user, n] if usable else 1.0
        owner_prices[n] = prices[user] if usable else 0.0
    return fill_water(floors, owner_prices, width, budget, density)
