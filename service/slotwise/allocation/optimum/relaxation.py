"""The dual of the relaxed slot, in which users have concave envelopes and may share subcarriers.

Any prices give an upper bound on the utility. Newton's method lowers that bound by minimising the smoothed
dual of market.py in the logarithms of the prices. The smoothing is sharpened until it no longer matters.
"""

import math

import numpy as np

from slotwise.allocation.optimum.envelope import Hull, buy
from slotwise.allocation.optimum.market import Market, list_candidates, supply
from slotwise.numeric import Floats, Records, compiled, inner, record_type

_MOST_DOUBLINGS = 14
_MOST_PASSES = 400
_MOST_ENTRIES = 2.5e8  # A solve visits no more than this, which bounds its time on the largest slots.

# The quadratic model of the dual has an axis for the logarithm of each price. A step starts from the price
# `origin`, and the user's demand is smooth from `floor` to `ceiling`. `curvature` is the demand's alone.
_MODEL = ("gradient", "curvature", "origin", "floor", "ceiling", "trial_floor", "trial_ceiling")
_STEP = ("step", "lowest_step", "highest_step", "room")
_CONJUGATE_GRADIENTS = ("own_term", "preconditioner", "residual", "direction", "product")
AXIS = record_type([(name, float) for name in _MODEL + _STEP + _CONJUGATE_GRADIENTS])


@compiled
def relax(
    sinr: Floats,
    width: Floats,
    equal_power: bool,
    budget: float,
    hull: Hull,
    market: Market,
    model: Records,
    doublings: int,
    precision: float,
    enough: float,
) -> tuple[float, int, int]:
    """Move the market's prices towards the dual's minimum, to a relative `precision` or a bound of `enough`.

    `budget` is the power to share out, and `model` is a zeroed `AXIS` for each price. Returns a true bound,
    the `doublings` of the smoothing that it ended with, and the number of the market's runs.
    """
    users, (corners, tails), bidders, runs = len(sinr), hull, market.bidders, market.runs
    power, power_axis = bidders[users], model[users]
    for k in range(users):
        bidders[k].price = max(bidders[k].price, 1e-200) if tails[k].top_rate > 0 else 0.0
    bound = before = np.inf
    radius = 0.3 if doublings < 6 else 0.1  # No logarithm of a price moves further in one step.
    stride, promised, visited, run_count, finished = 1.0, 0.0, 0, 0, False
    for passes in range(_MOST_PASSES + 1):
        outgrown = False
        for k in range(users):
            outgrown |= bidders[k].price > bidders[k].listed_level * power.price
        if outgrown or passes == 0:
            run_count = list_candidates(sinr, width, equal_power, market)
            visited += 4 * sinr.size if passes else 0
        highest, smooth = supply(market, run_count, equal_power, doublings)
        end = runs[run_count]
        visited += end.first_candidate + 4 * end.first_contender
        surplus = magnitude = power.price * budget
        turnover = 0.0
        for k in range(users):
            bidder, axis = bidders[k], model[k]
            price, rate = bidder.price, bidder.rate
            wanted, worth, demand_slope, floor, ceiling = buy(corners, k, tails[k], price, rate)
            surplus += worth - price * wanted
            magnitude += worth + price * wanted
            turnover += price * rate
            axis.gradient, axis.curvature = price * (rate - wanted), price * demand_slope
            axis.trial_floor, axis.trial_ceiling = floor, ceiling
        exact, value = surplus + highest + 1e-11 * (magnitude + highest), surplus + smooth
        if exact < bound:
            bound = exact
        if finished or bound <= enough:
            break
        spent = passes >= _MOST_PASSES - 1 or visited > _MOST_ENTRIES
        if not value <= before - 0.01 * stride * promised:
            # The dual fell too little, so go back along the step to the lowest point of a parabola.
            shrink = 0.5 * stride * promised / (value - before + stride * promised)
            stride *= min(shrink, 0.5) if shrink > 0.1 else 0.1
            if spent or stride < 1e-6:
                stride, finished = 0.0, True
        elif spent:
            break
        else:
            if before < np.inf and promised > 0:
                longest = 0.0
                for k in range(users + 1):
                    longest = max(longest, abs(model[k].step) * stride)
                # This is a half if the quadratic model is exact, and 1 if the dual is linear.
                kept = (before - value) / (stride * promised)
                growth = 2.5 if kept > 0.8 else 1.3 if kept > 0.4 else 0.7
                radius = min(max(growth * longest, radius if stride == 1 and kept > 0.4 else 0.0), 2.0)
            if equal_power:
                power_axis.trial_floor = power_axis.trial_ceiling = power.price
            else:
                power_axis.trial_floor, power_axis.trial_ceiling = 1e-250, 1e250
                power_axis.gradient = power.price * budget - (turnover - smooth)
            imbalance = shortage = 0.0
            for k in range(users + 1):
                axis, price = model[k], bidders[k].price
                axis.origin, axis.floor, axis.ceiling = price, axis.trial_floor, axis.trial_ceiling
                axis.lowest_step = axis.highest_step = 0.0
                if price > 0 and axis.floor < axis.ceiling:
                    axis.lowest_step = max(np.log(axis.floor / price) - 1e-12, -radius)
                    axis.highest_step = min(np.log(axis.ceiling / price) + 1e-12, radius)
                imbalance += abs(axis.gradient)
                shortage -= min(axis.gradient, 0.0)
            promised, work = _newton_step(market, run_count, model)
            before, stride, visited = value, 1.0, visited + work
            # Low prices flatten the dual, so progress is judged against what the band and the power earn.
            blur, revenue = smooth - highest, smooth + power.price * budget
            slack = precision * min(exact, 10 * revenue)
            uncongested = revenue < precision * exact and (
                shortage <= 0.01 * revenue or revenue < 1e-4 * precision * exact
            )
            stalled = not promised > max(0.1 * slack, 0.02 * blur)
            if uncongested or (stalled and imbalance < 0.03 * (turnover + revenue)):
                if blur <= (0.02 * revenue if uncongested else slack) or doublings >= _MOST_DOUBLINGS:
                    break
                doublings, before, radius = doublings + 2, np.inf, min(radius, 4 / (1 << doublings))
        for k in range(users + 1):
            axis = model[k]
            bidders[k].price = min(max(axis.origin * math.exp(stride * axis.step), axis.floor), axis.ceiling)
    return bound, doublings, run_count


@inner
def _newton_step(market: Market, run_count: int, model: Records) -> tuple[float, int]:
    """Minimise the quadratic model by conjugate gradients. A price whose step reaches a limit stays there.

    Writes each axis's `step`. Returns the fall that the gradient promises along it, and the entries visited.
    """
    (bidders, runs, _, contenders), size = market, len(model)
    users, power = size - 1, model[size - 1]
    power.preconditioner = 0.0
    for k in range(users):
        axis, curvature = model[k], bidders[k].level_curvature
        axis.own_term = axis.preconditioner = curvature
        power.preconditioner += curvature
    contests = entries = 0
    contested = np.empty(run_count, np.int64)
    for j in range(run_count):
        begin, end = runs[j].first_contender, runs[j + 1].first_contender
        if end - begin > 1:
            contested[contests] = j
            contests, entries = contests + 1, entries + end - begin
            for i in range(begin, end):
                contender = contenders[i]
                axis = model[contender.user]
                term = runs[j].stiffness * contender.sensitivity * contender.sensitivity
                axis.own_term += term / contender.share
                axis.preconditioner += term / contender.share - term
    for k in range(size):
        axis = model[k]
        axis.step, axis.residual, axis.direction = 0.0, -axis.gradient, 0.0
        diagonal = axis.preconditioner + axis.curvature + 0.1 * abs(axis.residual)
        movable = diagonal > 1e-290 and axis.lowest_step < axis.highest_step
        axis.preconditioner = 1 / diagonal if movable else 0.0
    previous, initial, work, blocked = 0.0, 0.0, 0, True
    for _iteration in range(2 * size + 20):
        # The residual is scaled in a loop of its own, since its square could underflow if the products were
        # reordered. `product` is free to hold it until the Hessian is applied.
        for k in range(size):
            model[k].product = model[k].residual * model[k].preconditioner
        norm = 0.0
        for k in range(size):
            norm += model[k].residual * model[k].product
        initial = max(initial, norm)
        if not norm > 3e-4 * initial or work > _MOST_ENTRIES / 30:
            break
        # A fresh direction is clipped to the limits, so that many prices can reach theirs in one move.
        descent, clipped = 0.0, False
        for k in range(size):
            axis = model[k]
            direction = axis.product + (norm / previous * axis.direction if previous else 0.0)
            inside = min(max(direction, axis.lowest_step - axis.step), axis.highest_step - axis.step)
            if blocked and axis.preconditioner > 0 and inside != direction:
                direction, clipped = inside, True
            axis.direction = direction
            descent += axis.residual * direction
        # Multiply the direction by the Hessian. The supply depends on each price only relative to power's.
        for k in range(users):
            axis = model[k]
            axis.product = axis.own_term * (axis.direction - power.direction)
        for contest in range(contests):
            j, mean = contested[contest], 0.0
            run, end = runs[j], runs[j + 1].first_contender
            for i in range(run.first_contender, end):
                contender = contenders[i]
                mean += contender.sensitivity * (model[contender.user].direction - power.direction)
            for i in range(run.first_contender, end):
                contender = contenders[i]
                model[contender.user].product -= run.stiffness * mean * contender.sensitivity
        work += entries + 2 * size
        power.product = curvature = 0.0
        room = np.inf
        for k in range(size):
            axis = model[k]
            if k < users:
                power.product -= axis.product
                axis.product += axis.curvature * axis.direction
            curvature += axis.direction * axis.product
            limit = axis.highest_step if axis.direction > 0 else axis.lowest_step
            axis.room = (limit - axis.step) / axis.direction if axis.direction != 0 else np.inf
            room = min(room, axis.room)
        length = descent / curvature
        blocked = not 0 < length < room
        length, previous = room if blocked else length, 0.0 if blocked or clipped else norm
        if not length < np.inf:
            break
        for k in range(size):
            axis = model[k]
            axis.step += length * axis.direction
            axis.residual -= length * axis.product
            if axis.room <= length * (1 + 1e-9):
                axis.preconditioner = 0.0
    promised = 0.0
    for k in range(size):
        promised -= model[k].gradient * model[k].step
    return promised, work
