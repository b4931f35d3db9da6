"""The compiled part of `window.py`."""

import numpy as np

from slotwise.numeric import Bools, Floats, Ints, compiled

_RATE, _DUE, _LATE = range(3)
"""The rows of `sums`, and of each slot in `ring`."""


@compiled
def add_slot(
    ring: Floats, sums: Floats, last_empty: Ints, now: int, rate_bps: Floats, emptied: Bools, packets: Floats
) -> None:
    """Put slot `now` in the place of the oldest slot in the ring, and update the sums over the window."""
    oldest = ring[now % len(ring)]
    for user in range(len(rate_bps)):
        for row in range(len(sums)):
            value = rate_bps[user] if row == _RATE else packets[row - _DUE, user]
            sums[row, user] += value - oldest[row, user]
            oldest[row, user] = value
        if emptied[user]:
            last_empty[user] = now


@compiled
def find_outage(
    sums: Floats, slots: int, last_empty: Ints, first: int, demand_bps: Floats, max_late: Floats
) -> tuple[Bools, Floats]:
    """Whether each user is in outage, and its mean rate.

    `max_late` is negative for a user with no deadline.
    """
    short, mean_bps = np.empty(len(demand_bps), np.bool_), np.empty(len(demand_bps))
    for user in range(len(short)):
        mean_bps[user] = max(sums[_RATE, user], 0.0) / slots
        if max_late[user] < 0:
            short[user] = mean_bps[user] < demand_bps[user] * (1 - 1e-9) and last_empty[user] < first
        else:
            short[user] = sums[_LATE, user] > max_late[user] * sums[_DUE, user] + 1e-9
    return short, mean_bps
