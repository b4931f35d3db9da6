"""Yang and Jordan's heuristics, HS and HSS: Tables 3 to 5 of their paper on user selection."""

import math

import numpy as np

from slotwise.allocation.optimum.dual import certified, check_plain
from slotwise.allocation.searches.price_iteration import check_curves
from slotwise.allocation.slot import Allocation, Fields, Slot
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Ints, Owners, compiled
from slotwise.radio.curves import Curves, utility_at
from slotwise.radio.demand import choke_price, tangent_bps

POWER_STEPS = 4000


def heuristic_search(slot: Slot, power_steps: int = POWER_STEPS) -> Allocation:
    """HS: hand out the best pair of user and subcarrier each time, then the power in `power_steps` parts."""
    _check(slot, "heuristic_search", power_steps)
    return certified(slot, best_pair_first(slot, power_steps))


def sequential_search(slot: Slot, power_steps: int = POWER_STEPS) -> Allocation:
    """HSS: hand out the subcarriers in their order, then the power in `power_steps` parts."""
    _check(slot, "sequential_search", power_steps)
    return certified(slot, in_sequence(slot, power_steps))


def _check(slot: Slot, method: str, power_steps: int) -> None:
    check_plain(slot, method)
    check_curves(slot, method)
    if power_steps < 1:
        raise InvalidInput(f"power_steps: expected 1 or more, got {power_steps}")


def best_pair_first(slot: Slot, power_steps: int = POWER_STEPS) -> Allocation:
    """Tables 3 and 5, with no checks and no bound."""
    carried = np.log1p(slot.sinr) * -slot.carrier.width
    return _search(slot, np.argsort(carried, axis=1, kind="stable"), power_steps)


def in_sequence(slot: Slot, power_steps: int = POWER_STEPS) -> Allocation:
    """Tables 4 and 5, with no checks and no bound. It is Table 3 with every user asking in the same order."""
    return _search(slot, np.arange(slot.carrier.subcarriers)[None, :], power_steps)


def _search(slot: Slot, wishes: Ints, power_steps: int) -> Allocation:
    carrier = slot.carrier
    shared = (tuple(slot.curves), slot.sinr, carrier.width, carrier.bps_per_nat)
    owner = _assign(*shared, wishes)
    parts = _schedule(*shared, owner, carrier.total_width / power_steps, power_steps)
    return slot.allocate(owner, parts * (carrier.power_w / power_steps * (1 - 1e-12)))


@compiled
def _claim(curves: Curves, user: int, rate_bps: float, more_bps: float) -> tuple[bool, float]:
    """Users short of their tangent rate (the set B) come first, by price × rate; others by utility gained."""
    if curves.weight[user] > 0 and more_bps > 0 and rate_bps < tangent_bps(curves, user):
        return True, choke_price(curves, user) * more_bps
    return False, utility_at(curves, user, rate_bps + more_bps) - utility_at(curves, user, rate_bps)


@compiled
def _strongest(short: Ints, claim: Floats) -> int:
    best = -1
    for k in range(len(claim)):
        if claim[k] >= 0 and (
            best < 0 or short[k] > short[best] or (short[k] == short[best] and claim[k] > claim[best])
        ):
            best = k
    return best


@compiled
def _assign(fields: Fields, sinr: Floats, width: Floats, scale: float, wishes: Ints) -> Owners:
    """At equal power, each user claims the first free subcarrier in its row of `wishes`. One claim wins."""
    curves, (users, count) = Curves(*fields), sinr.shape
    owner = np.empty(count, np.int32)
    for n in range(count):
        owner[n] = -1
    place, short = np.zeros(users, np.int64), np.zeros(users, np.int64)
    rate, more, claim = np.zeros(users), np.zeros(users), np.zeros(users)
    for turn in range(count if users else 0):
        for k in range(users):
            row = min(k, len(wishes) - 1)
            if turn == 0 or owner[wishes[row, place[k]]] >= 0:
                while owner[wishes[row, place[k]]] >= 0:
                    place[k] += 1
                n = wishes[row, place[k]]
                more[k] = scale * width[n] * math.log1p(sinr[k, n])
                short[k], claim[k] = _claim(curves, k, rate[k], more[k])
        k = max(_strongest(short, claim), 0)
        owner[wishes[min(k, len(wishes) - 1), place[k]]] = k
        rate[k] += more[k]
    return owner


@compiled
def _schedule(
    fields: Fields, sinr: Floats, width: Floats, scale: float, owner: Owners, step: float, steps: int
) -> Floats:
    """Table 5: the parts of the power on each subcarrier. A user with no usable subcarrier makes no claim."""
    curves, (users, count) = Curves(*fields), sinr.shape
    parts, more = np.zeros(count), np.zeros(count)
    first, after = np.zeros(users, np.int64), np.zeros(count + 1, np.int64)  # Chains of subcarriers, from 1.
    for n in range(count - 1, -1, -1):
        if owner[n] >= 0 and sinr[owner[n], n] > 0:
            more[n] = scale * width[n] * math.log1p(sinr[owner[n], n] * step / width[n])
            after[n + 1], first[owner[n]] = first[owner[n]], n + 1
    choice, short = np.zeros(users, np.int64), np.zeros(users, np.int64)
    rate, claim = np.zeros(users), np.zeros(users)
    for turn in range(users + steps):  # The first turns only make each user's opening claim.
        k = turn if turn < users else _strongest(short, claim)
        if k < 0:
            break
        if turn >= users:
            n = choice[k]
            rate[k] += more[n]
            parts[n] += 1
            more[n] = scale * width[n] * math.log1p(step / (width[n] / sinr[k, n] + parts[n] * step))
        link, choice[k], claim[k] = first[k], first[k] - 1, -1.0
        while link:
            if more[link - 1] > more[choice[k]]:
                choice[k] = link - 1
            link = after[link]
        if first[k]:
            short[k], claim[k] = _claim(curves, k, rate[k], more[choice[k]])
    return parts
