"""The emulator's own sliding window, kept apart from the service's."""

from collections.abc import Sequence

import numpy as np

from slotwise.numeric import Bools, Floats, Ints
from slotwise.wire.radio import curves_of
from slotwise_client.emulator.parts import UserClass
from slotwise_client.emulator.window_kernels import add_slot, find_outage


class Window:
    """A column for each user in the cell.

    A user is judged from its first full window on. It is in outage when the window's mean rate is below its
    demand, unless its queue ran empty within the window. One whose packets have a deadline is judged by them
    instead: it is in outage when too many of those that fell due within the window were late.
    """

    def __init__(self, classes: Sequence[UserClass], slots: int) -> None:
        self._class_curves, self._slots, self._now = curves_of(classes), slots, 0
        self._class_max_late = np.array(
            [each.traffic.max_late if each.deadline_s else -1.0 for each in classes]
        )
        self._ring = np.zeros((slots, 3, 0))
        """Each slot's rates, packets that fell due, and those of them that were late."""
        self._joined, self._last_empty = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.regroup(np.zeros(0, bool), np.zeros(0, np.int64))

    def regroup(self, stays: Bools, kinds: Ints) -> None:
        """Keep the columns that stay, and add new ones after them. `kinds` are the classes of them all."""
        new = len(kinds) - int(stays.sum())
        self._ring = np.ascontiguousarray(np.pad(self._ring[:, :, stays], ((0, 0), (0, 0), (0, new))))
        self._sums = self._ring.sum(axis=0)
        self._joined = np.append(self._joined[stays], np.full(new, self._now))
        self._last_empty = np.append(self._last_empty[stays], np.full(new, self._now - 1))
        self._curves, self._max_late = self._class_curves.take(kinds), self._class_max_late[kinds]
        self._no_queues = np.zeros(len(kinds), bool), np.zeros((2, len(kinds)))

    def record(self, rate_bps: Floats, queues: tuple[Bools, Floats] | None) -> None:
        """`queues` is whose ran empty, and two rows of packets: those that fell due, and those that were late."""
        emptied, packets = queues or self._no_queues
        add_slot(self._ring, self._sums, self._last_empty, self._now, rate_bps, emptied, packets)
        self._now += 1
        if self._now % self._slots == 0:  # Before rounding builds up.
            self._sums = self._ring.sum(axis=0)

    def judge(self) -> tuple[Bools, Bools, Floats]:
        """Who is judged, who is in outage, and each user's utility, after the last slot."""
        first, demand_bps = self._now - self._slots, self._curves.demand_bps
        short, mean_bps = find_outage(
            self._sums, self._slots, self._last_empty, first, demand_bps, self._max_late
        )
        return self._joined <= first, short, self._curves.utility(mean_bps)
