"""The emulator's own sliding window, kept apart from the service's."""

from collections.abc import Sequence

import numpy as np

from slotwise.numeric import Bools, Floats, Ints
from slotwise.wire.radio import Demand, curves_of


class Window:
    """A column for each user in the cell.

    A user is judged from its first full window on. It is in outage when the window's mean rate is below its
    demand, unless its queue ran empty within the window.
    """

    def __init__(self, classes: Sequence[Demand], slots: int) -> None:
        self._class_curves, self._slots, self._now = curves_of(classes), slots, 0
        self._rate_bps = np.zeros((slots, 0))
        self._joined, self._last_empty = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.regroup(np.zeros(0, bool), np.zeros(0, np.int64))

    def regroup(self, stays: Bools, kinds: Ints) -> None:
        """Keep the columns that stay, and add new ones after them. `kinds` are the classes of them all."""
        new = len(kinds) - int(stays.sum())
        self._rate_bps = np.hstack([self._rate_bps[:, stays], np.zeros((self._slots, new))])
        self._sum_bps = self._rate_bps.sum(axis=0)
        self._joined = np.append(self._joined[stays], np.full(new, self._now))
        self._last_empty = np.append(self._last_empty[stays], np.full(new, self._now - 1))
        self._curves = self._class_curves.take(kinds)
        self._enough_bps = self._curves.demand_bps * (1 - 1e-9)

    def record(self, rate_bps: Floats, emptied: Bools | None) -> None:
        oldest = self._rate_bps[self._now % self._slots]
        self._sum_bps += rate_bps - oldest
        oldest[:] = rate_bps
        if emptied is not None:
            self._last_empty[emptied] = self._now
        self._now += 1
        if self._now % self._slots == 0:  # Before rounding builds up.
            self._sum_bps = self._rate_bps.sum(axis=0)

    def judge(self) -> tuple[Bools, Bools, Floats]:
        """Who is judged, who is in outage, and each user's utility, after the last slot."""
        first = self._now - self._slots
        mean_bps = np.maximum(self._sum_bps, 0) / self._slots
        short = (mean_bps < self._enough_bps) & (self._last_empty < first)
        return self._joined <= first, short, self._curves.utility(mean_bps)
