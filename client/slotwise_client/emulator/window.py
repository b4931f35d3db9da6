"""The emulator's own sliding window, kept apart from the service's."""

from collections.abc import Sequence

import numpy as np

from slotwise.numeric import Bools, Floats, Ints
from slotwise.wire.radio import curves_of
from slotwise_client.emulator.parts import UserClass


class Window:
    """A column for each user in the cell.

    A user is judged from its first full window on. It is in outage when the window's mean rate is below its
    demand, unless its queue ran empty within the window. One whose packets have a deadline is judged by them
    instead: it is in outage when too many of those that fell due within the window were late.
    """

    def __init__(self, classes: Sequence[UserClass], slots: int) -> None:
        self._class_curves, self._slots, self._now = curves_of(classes), slots, 0
        self._class_max_late = np.array([each.traffic.max_late if each.deadline_s else 1 for each in classes])
        self._class_by_rate = np.array([not each.deadline_s for each in classes])
        self._rate_bps = np.zeros((slots, 0))
        self._packets = np.zeros((slots, 2, 0), np.int8)
        """Those that fell due, and those of them that were late."""
        self._joined, self._last_empty = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.regroup(np.zeros(0, bool), np.zeros(0, np.int64))

    def regroup(self, stays: Bools, kinds: Ints) -> None:
        """Keep the columns that stay, and add new ones after them. `kinds` are the classes of them all."""
        new = len(kinds) - int(stays.sum())
        self._rate_bps = np.hstack([self._rate_bps[:, stays], np.zeros((self._slots, new))])
        self._sum_bps = self._rate_bps.sum(axis=0)
        self._packets = np.pad(self._packets[:, :, stays], ((0, 0), (0, 0), (0, new)))
        self._sum_packets = self._packets.sum(axis=0, dtype=float)
        self._joined = np.append(self._joined[stays], np.full(new, self._now))
        self._last_empty = np.append(self._last_empty[stays], np.full(new, self._now - 1))
        self._curves = self._class_curves.take(kinds)
        self._enough_bps = self._curves.demand_bps * (1 - 1e-9) * self._class_by_rate[kinds]
        self._max_late = None if self._class_by_rate[kinds].all() else self._class_max_late[kinds] + 1e-9

    def record(self, rate_bps: Floats, emptied: Bools | None, packets: Floats | None = None) -> None:
        oldest = self._rate_bps[self._now % self._slots]
        self._sum_bps += rate_bps - oldest
        oldest[:] = rate_bps
        if emptied is not None:
            self._last_empty[emptied] = self._now
        if packets is not None and self._max_late is not None:
            self._sum_packets += packets - self._packets[self._now % self._slots]
            self._packets[self._now % self._slots] = packets
        self._now += 1
        if self._now % self._slots == 0:  # Before rounding builds up.
            self._sum_bps = self._rate_bps.sum(axis=0)

    def judge(self) -> tuple[Bools, Bools, Floats]:
        """Who is judged, who is in outage, and each user's utility, after the last slot."""
        first = self._now - self._slots
        mean_bps = np.maximum(self._sum_bps, 0) / self._slots
        short = (mean_bps < self._enough_bps) & (self._last_empty < first)
        if self._max_late is not None:
            short |= self._sum_packets[1] > self._max_late * self._sum_packets[0]
        return self._joined <= first, short, self._curves.utility(mean_bps)
