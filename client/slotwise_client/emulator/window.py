"""The sliding window in which the emulator measures outage. It shares no code with the service's window."""

from collections.abc import Sequence

import numpy as np

from slotwise.numeric import Bools, Floats, Ints
from slotwise.wire.radio import curves_of
from slotwise_client.emulator.parts import Offer
from slotwise_client.emulator.window_kernels import add_slot, find_outage


class Window:
    """The last `slots` slots, with a column for each flow in the cell.

    A flow is scored from its first full window on. It is in outage when the window's mean rate is below its
    demand, unless its queue ran empty within the window. A flow whose packets have a deadline is instead in
    outage when too many of the packets that fell due within the window were late.
    """

    def __init__(self, classes: Sequence[Offer], slots: int) -> None:
        self._class_curves, self._slots, self._now = curves_of(classes), slots, 0
        self._class_max_late = np.array(
            [each.traffic.max_late if each.deadline_s else -1.0 for each in classes]
        )
        self._ring = np.zeros((slots, 3, 0))
        """For each slot and flow: the rate, the packets that fell due, and how many of those were late."""
        self._joined, self._last_empty = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.regroup(np.zeros(0, bool), np.zeros(0, np.int64))

    def regroup(self, stays: Bools, kinds: Ints) -> None:
        """Keep the flows marked in `stays`, and add the new flows after them.

        `kinds` has the class of every flow.
        """
        new = len(kinds) - int(stays.sum())
        self._ring = np.ascontiguousarray(np.pad(self._ring[:, :, stays], ((0, 0), (0, 0), (0, new))))
        self._sums = self._ring.sum(axis=0)
        self._joined = np.append(self._joined[stays], np.full(new, self._now))
        self._last_empty = np.append(self._last_empty[stays], np.full(new, self._now - 1))
        self._curves, self._max_late = self._class_curves.take(kinds), self._class_max_late[kinds]
        self._no_queues = np.zeros(len(kinds), bool), np.zeros((2, len(kinds)))

    def record(self, rate_bps: Floats, queues: tuple[Bools, Floats] | None) -> None:
        """Add a slot to the window.

        `queues` is None if all buffers are full. Otherwise it holds a mask of the flows whose queue ran
        empty, and two rows of packet counts: those that fell due, and those that were late.
        """
        emptied, packets = queues or self._no_queues
        add_slot(self._ring, self._sums, self._last_empty, self._now, rate_bps, emptied, packets)
        self._now += 1
        if self._now % self._slots == 0:  # Sum afresh, so that rounding errors do not build up.
            self._sums = self._ring.sum(axis=0)

    def judge(self) -> tuple[Bools, Bools, Floats]:
        """For each flow after the last slot: whether it is judged, whether it is in outage, and its utility.

        A flow is judged once it has a full window. Until any flow can have one, those of slot 0 are judged.
        """
        first, demand_bps = self._now - self._slots, self._curves.demand_bps
        short, mean_bps = find_outage(
            self._sums, self._slots, self._last_empty, first, demand_bps, self._max_late
        )
        return self._joined <= max(first, 0), short, self._curves.utility(mean_bps)
