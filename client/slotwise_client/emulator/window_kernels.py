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
    for flow in range(len(rate_bps)):
        for row in range(len(sums)):
            value = rate_bps[flow] if row == _RATE else packets[row - _DUE, flow]
            sums[row, flow] += value - oldest[row, flow]
            oldest[row, flow] = value
        if emptied[flow]:
            last_empty[flow] = now


@compiled
def find_outage(
    sums: Floats, slots: int, last_empty: Ints, first: int, demand_bps: Floats, max_late: Floats
) -> tuple[Bools, Floats]:
    """Whether each flow is in outage, and its mean rate.

    `max_late` is negative for a flow with no deadline.
    """
    short, mean_bps = np.empty(len(demand_bps), np.bool_), np.empty(len(demand_bps))
    for flow in range(len(short)):
        mean_bps[flow] = max(sums[_RATE, flow], 0.0) / slots
        if max_late[flow] < 0:
            short[flow] = mean_bps[flow] < demand_bps[flow] * (1 - 1e-9) and last_empty[flow] < first
        else:
            short[flow] = sums[_LATE, flow] > max_late[flow] * sums[_DUE, flow] + 1e-9
    return short, mean_bps
