"""Whole slots, shared so that the worst-off user is as well off as can be."""

import numpy as np

from slotwise.numeric import Floats, Ints


def apportion(total: int, least: Ints, bits: Ints, demand: Floats) -> Ints:
    """Maximise the lowest level, slots · bits / demand, then the next lowest, and so on.

    The slots are whole, at least `least` (whose sum is at most `total`), and sum to `total`. Shapes are
    (users,), with one user or more. Among users that are alike, the earlier get the leftover slots.

    Handing each slot in turn to the user at the lowest level is optimal, but takes `total` steps. Rounding
    up the fractional solution adds less than a slot a user, so two fractional solutions bracket the level
    at which that process ends. Only the 2 · users or so turns between them need to be compared.
    """
    users = len(least)
    cost = demand / bits
    low, high = _fractional_levels(least, cost, (total - users - 1, total + 1))
    slots = np.maximum(np.ceil(max(low, 0.0) * cost).astype(np.int64), least)
    spare = total - int(slots.sum())
    if spare == 0:
        return slots

    turns = np.maximum(np.ceil(high * cost).astype(np.int64) - slots, 0)
    taker = np.repeat(np.arange(users), turns)
    held = np.arange(len(taker)) + (slots - (turns.cumsum() - turns))[taker]
    # This is a single division of exact numbers, so that equal levels compare as equal.
    level = held * bits[taker] / demand[taker]
    last = np.partition(level, spare - 1)[spare - 1]
    below, tied = taker[level < last], taker[level == last]
    # Of the users tied at the last level, those whose level a slot raises most get one.
    slots[tied[cost[tied].argsort(kind="stable")[: spare - len(below)]]] += 1
    return slots + np.bincount(below, minlength=users)


def _fractional_levels(least: Ints, cost: Floats, totals: tuple[int, ...]) -> list[float]:
    """For each total, the level at which Σ max(least, level · cost) comes to it.

    Users leave their `least` in the order of least / cost. The sum is the upper envelope of one line for
    each count of users that have left, so its inverse is the lowest of the lines' inverses.
    """
    order = (least / cost).argsort()
    slope = cost[order].cumsum()
    held_back = least.sum() - least[order].cumsum()
    return [float(((total - held_back) / slope).min()) for total in totals]
