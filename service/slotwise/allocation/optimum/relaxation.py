"""The dual of the relaxed slot, where users have concave envelopes and may share subcarriers.

Any prices give a bound on the utility. Newton's method lowers it on the smoothed dual of `market`, in the
logarithms of the prices, and the smoothing is sharpened until it no longer matters.
"""

import math

import numpy as np

from slotwise.allocation.optimum.envelope import Hull, buy
from slotwise.allocation.optimum.market import Contests, round_shares, shortlist, supply
from slotwise.numeric import Floats, Owners, Records, compiled

_SHARPEST = 14
_MOST_PASSES = 400
_MOST_ENTRIES = 2.5e8  # Visited in one solve, which bounds its time on the largest slots.
# The quadratic model along the logarithm of one price: the box of its step, and of the price itself.
_AXIS = np.dtype(
    [(name, float) for name in ("gradient", "curvature", "lowest", "highest", "floor", "ceiling", "base")]
)


@compiled
def relax(
    sinr: Floats,
    width: Floats,
    even: bool,
    hull: Hull,
    doublings: int,
    precision: float,
    enough: float,
    prices: Floats,
) -> tuple[float, int, Floats, Owners, Floats]:
    """Move `prices` towards the dual's minimum, to a relative `precision` or until the bound is `enough`.

    Returns a true bound, the smoothing it ended at, each user's relaxed rate, a rounding to owners, and the
    dispute of `round_shares`.
    """
    users, count = sinr.shape
    rate, owner, budget = np.empty(users), np.empty(count, np.int32), 0.0
    for n in range(0 if even else count):
        budget += width[n]
    for k in range(users):
        prices[k] = max(prices[k], 1e-200) if hull.tails[k]["top"] > 0 else 0.0
    listed = shortlist(sinr, width, prices, even)
    entries = np.empty(sinr.size, np.int32), np.empty(sinr.size), np.empty(sinr.size)
    contests = Contests(np.empty(count + 1, np.int64), np.empty(count), entries[0], entries[1], entries[2])
    model, step, bend = np.zeros(users + 1, _AXIS), np.zeros(users + 1), np.empty(users)
    bound = before = np.inf
    radius, stride, promised, visited, finished = 0.3 if doublings < 6 else 0.1, 1.0, 0.0, 0.0, False
    for passes in range(_MOST_PASSES + 1):
        outgrown = False
        for k in range(users):
            outgrown |= prices[k] > listed.ceiling[k] * prices[users]
        if outgrown:
            listed = shortlist(sinr, width, prices, even)
            visited += 4 * sinr.size
        runs = len(listed.width)
        highest, smooth = supply(listed, prices, even, doublings, contests, rate, bend)
        visited += listed.start[runs] + 4 * contests.start[runs]
        rest = size = float(prices[users] * budget)
        for k in range(users):
            wanted, worth, give, floor, ceiling = buy(hull.corners[k], hull.tails[k], prices[k], rate[k])
            rest += worth - float(prices[k] * wanted)
            size += worth + prices[k] * wanted
            model[k]["gradient"], model[k]["curvature"] = prices[k] * (rate[k] - wanted), prices[k] * give
            model[k]["lowest"], model[k]["highest"] = floor, ceiling
        exact, value = rest + highest + 1e-11 * (size + highest), rest + smooth
        if exact < bound:
            bound = exact
        if finished or bound <= enough:
            break
        spent = passes >= _MOST_PASSES - 1 or visited > _MOST_ENTRIES
        if not value <= before - 0.01 * stride * promised:
            # Back along the step, to the lowest point of a parabola.
            shrink = 0.5 * stride * promised / (value - before + stride * promised)
            stride *= min(shrink, 0.5) if shrink > 0.1 else 0.1
            if spent or stride < 1e-6:
                stride, finished = 0.0, True
        else:
            if spent:
                break
            longest, turnover = 0.0, 0.0
            for k in range(users + 1):
                longest = max(longest, abs(float(step[k])) * stride)
                axis = model[k]
                axis["base"], axis["floor"], axis["ceiling"] = prices[k], axis["lowest"], axis["highest"]
                turnover += prices[k] * rate[k] if k < users else 0.0
            if before < np.inf and promised > 0:
                kept = (before - value) / (stride * promised)  # A half if the model is exact, 1 on a line.
                growth = 2.5 if kept > 0.8 else 1.3 if kept > 0.4 else 0.7
                radius = min(max(growth * longest, radius if stride == 1 and kept > 0.4 else 0.0), 2.0)
            power = model[users]
            power["floor"], power["ceiling"] = (prices[users], prices[users]) if even else (1e-250, 1e250)
            power["gradient"] = 0.0 if even else prices[users] * budget - (turnover - smooth)
            for k in range(users + 1):
                axis = model[k]
                free = prices[k] > 0 and axis["floor"] < axis["ceiling"]
                axis["lowest"] = max(math.log(axis["floor"] / prices[k]) - 1e-12, -radius) if free else 0.0
                axis["highest"] = min(math.log(axis["ceiling"] / prices[k]) + 1e-12, radius) if free else 0.0
            promised, work = _newton_step(contests, runs, bend, model, step)
            before, stride, visited = value, 1.0, visited + work
            unmet = scarce = 0.0
            for k in range(users + 1):
                unmet += abs(model[k]["gradient"])
                scarce -= min(model[k]["gradient"], 0.0)
            # Low prices flatten the dual, so progress is judged against the money that changes hands.
            blur, money = smooth - highest, smooth + float(prices[users]) * budget
            slack = precision * min(exact, 10 * money)
            plenty = money < precision * exact and (
                scarce <= 0.01 * money or money < 1e-4 * precision * exact
            )
            if plenty or (not promised > max(0.1 * slack, 0.02 * blur) and unmet < 0.03 * (turnover + money)):
                if blur <= (0.02 * money if plenty else slack) or doublings >= _SHARPEST:
                    break
                doublings, before, radius = doublings + 2, np.inf, min(radius, 4 / (1 << doublings))
        for k in range(users + 1):
            axis = model[k]
            prices[k] = min(max(axis["base"] * math.exp(stride * step[k]), axis["floor"]), axis["ceiling"])
    return bound, doublings, rate, owner, round_shares(listed, contests, width, prices, owner)


@compiled
def _newton_step(
    contests: Contests, runs: int, bend: Floats, model: Records, step: Floats
) -> tuple[float, int]:
    """Minimise the quadratic model in its box by conjugate gradients, fixing each price that meets a side.

    Returns the fall that the gradient promises along `step`, and the entries visited.
    """
    start, stiffness, user, share, pull = contests
    size = len(step)
    power = size - 1
    own, scale, residual = np.empty(size), np.empty(size), np.empty(size)
    direction, image, disputed = np.zeros(size), np.empty(size), np.empty(runs, np.int64)
    for k in range(power):
        own[k] = scale[k] = bend[k]
    disputes = entries = 0
    for run in range(runs):
        if start[run + 1] - start[run] > 1:
            disputed[disputes] = run
            disputes, entries = disputes + 1, entries + start[run + 1] - start[run]
            for i in range(start[run], start[run + 1]):
                term = stiffness[run] * pull[i] * pull[i]
                own[user[i]] += term / share[i]
                scale[user[i]] += term / share[i] - term
    scale[power] = 0.0
    for k in range(size):
        scale[power] += bend[k] if k < power else 0.0
        step[k], residual[k] = 0.0, -model[k]["gradient"]
        diagonal = scale[k] + model[k]["curvature"] + 0.1 * abs(residual[k])
        scale[k] = 1 / diagonal if diagonal > 1e-290 and model[k]["lowest"] < model[k]["highest"] else 0.0
    previous, initial, work, blocked, reach = 0.0, 0.0, 0, True, np.empty(size)
    for _ in range(2 * size + 20):
        norm = 0.0
        for k in range(size):
            norm += residual[k] * (residual[k] * scale[k])
        initial = max(initial, norm)
        if not norm > 3e-4 * initial or work > _MOST_ENTRIES / 30:
            break
        # A fresh direction is cut to the box, so that many prices can meet their sides in one move.
        descent, cut = 0.0, False
        for k in range(size):
            direction[k] = residual[k] * scale[k] + (norm / previous * direction[k] if previous else 0.0)
            inside = min(max(direction[k], model[k]["lowest"] - step[k]), model[k]["highest"] - step[k])
            if blocked and scale[k] > 0 and inside != direction[k]:
                direction[k], cut = inside, True
            descent += residual[k] * direction[k]
        for k in range(power):
            image[k] = own[k] * (direction[k] - direction[power])
        for j in range(disputes):
            run, mean = disputed[j], 0.0
            for i in range(start[run], start[run + 1]):
                mean += pull[i] * (direction[user[i]] - direction[power])
            for i in range(start[run], start[run + 1]):
                image[user[i]] -= stiffness[run] * mean * pull[i]
        work += entries + 2 * size
        image[power] = curvature = 0.0
        room = np.inf
        for k in range(size):
            if k < power:
                image[power] -= image[k]
                image[k] += model[k]["curvature"] * direction[k]
            curvature += direction[k] * image[k]
            side = model[k]["highest"] if direction[k] > 0 else model[k]["lowest"]
            reach[k] = (side - step[k]) / direction[k] if direction[k] != 0 else np.inf
            room = min(room, reach[k])
        length = descent / curvature
        blocked = not 0 < length < room
        length, previous = room if blocked else length, 0.0 if blocked or cut else norm
        if not length < np.inf:
            break
        for k in range(size):
            step[k] += length * direction[k]
            residual[k] -= length * image[k]
            if reach[k] <= length * (1 + 1e-9):
                scale[k] = 0.0
    promised = 0.0
    for k in range(size):
        promised -= model[k]["gradient"] * step[k]
    return promised, work
