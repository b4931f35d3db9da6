"""Simple policies to compare against. None of them looks at weights or curves."""

import numpy as np

from slotwise.allocation.by_price import allocate_by_price
from slotwise.allocation.optimum.dual import check_plain, idle
from slotwise.allocation.optimum.envelope import envelop
from slotwise.allocation.optimum.settle import trade
from slotwise.allocation.searches.greedy import assign_slowest_first
from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Floats, Owners
from slotwise.radio.curves import Curves
from slotwise.radio.utility import User

_FAINTEST = 1e-150
_SWEEPS = 8


def max_rate(slot: Slot) -> Allocation:
    """Maximise the sum of the rates."""
    return allocate_by_price(slot, np.ones(slot.users))


def equal_resource(slot: Slot) -> Allocation:
    """The same number of subcarriers for every user, at equal power, the weakest user choosing first.

    Appendix 4 of Yang and Jordan's paper on outage constraints. Subcarriers that do not divide stay unused.
    """
    check_plain(slot, "equal_resource", but="equal_power")
    owner = _equal_shares(slot)
    return slot.allocate(owner, slot.carrier.unit_power_w * ((owner >= 0) * (1 - 1e-12)))


def equal_rate(slot: Slot) -> Allocation:
    """The subcarriers of `equal_resource`, with the power set so that all users get the same rate.

    The paper gives each small step of power to the slowest user. This is the limit as the step shrinks.
    """
    check_plain(slot, "equal_rate")
    return _equalise(slot, _equal_shares(slot))[0]


def max_min(slot: Slot) -> Allocation:
    """Raise the lowest rate among the users that can be reached, by local search. Never below `equal_rate`.

    With more such users than subcarriers, the strongest are served.
    """
    check_plain(slot, "max_min")
    carrier, best = slot.carrier, slot.sinr.max(axis=1)
    rows = np.argsort(-best, kind="stable")[: min(carrier.subcarriers, int((best > _FAINTEST).sum()))]
    owner = np.full(carrier.subcarriers, -1, np.int32)
    assign_slowest_first(slot.sinr, carrier.width, rows[::-1].copy(), _FAINTEST, np.zeros(len(rows)), owner)
    starts = (_equalise(slot, owner), _equalise(slot, _equal_shares(slot)))
    found, levels, nats = max(starts, key=lambda start: (start[0].active.sum(), start[2]))
    if not nats > 0:
        return found
    for _ in range(_SWEEPS):
        # Hold every rate where it is, and trade subcarriers to save power. The weight is so high that no
        # saving is worth a user's last subcarrier.
        held = np.where(found.active, nats, 0.0)
        hull = envelop(
            Curves.of([User(weight=1e3 * carrier.total_width / nats)] * slot.users), 1.0, held, held
        )
        owner = found.owner.copy()
        gain = slot.sinr[owner, np.arange(len(owner))]
        if not trade(hull, slot.sinr, gain, carrier.width, owner, np.append(levels, 1.0)):
            break
        traded = _equalise(slot, owner)
        if (traded[0].active.sum(), traded[2]) <= (found.active.sum(), nats):
            break
        found, levels, nats = traded
    return found


def _equal_shares(slot: Slot) -> Owners:
    count = slot.carrier.subcarriers
    rows = np.flatnonzero(slot.sinr.max(axis=1) > _FAINTEST)
    owner, free = np.full(count, -1, np.int32), np.arange(count)
    for user in rows[np.argsort(slot.sinr.mean(axis=1)[rows], kind="stable")][:count]:
        ranked = free[np.argsort(-slot.sinr[user, free], kind="stable")]
        taken, free = np.split(ranked, [max(count // len(rows), 1)])
        owner[taken[slot.sinr[user, taken] > _FAINTEST]] = user
    return owner


def _equalise(slot: Slot, owner: Owners) -> tuple[Allocation, Floats, float]:
    """Give all owners the highest common rate. Returns the allocation, their water levels and that rate."""
    carrier, levels = slot.carrier, np.zeros(slot.users)
    used = np.flatnonzero(owner >= 0)
    if not len(used):
        return idle(slot), levels, 0.0
    used = used[np.lexsort((-slot.sinr[owner[used], used], owner[used]))]
    rows, first, group = np.unique(owner[used], return_index=True, return_inverse=True)
    gain, width = slot.sinr[owner[used], used], carrier.width[used]
    best, budget = gain[first], carrier.total_width
    below = np.log(gain / best[group])
    sums = np.cumsum([width, width * below], axis=1)
    wet, logs = sums - (sums - [width, width * below])[:, first][:, group]
    held = np.add.reduceat(width, first)
    nats = float((held * np.log1p(best * budget / held)).min())
    for _ in range(60):
        # Inverse water-filling: a user's level is the lowest that any number of its best subcarriers needs.
        log_level = np.minimum.reduceat((nats - logs) / wet, first)
        density = np.expm1(np.maximum(log_level[group] + below, 0.0)) / gain
        levels[rows], spent = np.exp(log_level) / best, float(width @ density)
        if abs(spent / budget - 1) < 1e-10:
            break
        nats *= (budget / spent) ** (spent / (nats * float(levels.sum())))
    power_w = np.zeros(carrier.subcarriers)
    power_w[used] = density * width * (carrier.power_w / spent * (1 - 1e-12))
    return slot.allocate(owner, power_w), levels, nats
