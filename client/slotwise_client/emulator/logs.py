"""A drop's records of each slot and of each packet, which are kept only when they are asked for.

A record's `flow` is an index into the drop's `flows`. The logs grow as bytes, so a record takes only its own size.
"""

import numpy as np

from slotwise.numeric import Bools, Floats, Ints, Records
from slotwise_client.emulator.queue_kernels import NEVER, OFFERED, OUTCOME
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import Flows
from slotwise_client.emulator.scores import TALLIES

SLOT_FIGURES = ("outage", "parked", "utility", "mean_sinr_db", "rate_bps", "power_w", "width", "queued_bits")
_LOGGED_SLOT = np.dtype(
    [("flow", np.int32), ("slot", np.int32)]
    + [(name, bool if name in ("outage", "parked") else float) for name in SLOT_FIGURES]
)
LOGGED_PACKET = np.dtype([("flow", np.int32), ("slot", np.int32), ("scored_from", np.int32), *OUTCOME])


class SlotLog:
    """A record for each flow in each slot in which it is scored."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    def add_slot(self, number: int, flows: Flows, figures: Floats) -> None:
        """`figures` is `TALLIES` × flows. It may lack the queues' rows."""
        records = np.zeros(len(flows.numbers), _LOGGED_SLOT)
        records["flow"], records["slot"] = flows.numbers, number
        for name, values in zip(TALLIES, figures, strict=False):
            if name in SLOT_FIGURES:
                records[name] = values
        self._bytes += records[figures[0] > 0].tobytes()

    def records(self, scored_flows: Ints) -> Records:
        """`scored_flows` has the numbers of the drop's `flows`, among those of all its calls."""
        return _renumbered(np.frombuffer(self._bytes, _LOGGED_SLOT).copy(), scored_flows)


class PacketLog:
    """A record for each packet that arrived, was delivered or fell due in a slot in which its flow was scored.

    A packet is copied from its queue once nothing more can happen to it, or when its call or the drop ends.
    """

    def __init__(self, queues: Queues) -> None:
        self._queues, self._bytes = queues, bytearray()
        self._arrived, self._copied = np.zeros((2, len(queues.bits)), np.int64)
        """For each row of the queues: how many packets have entered it, and how many of them are in the log."""

    def add_slot(self, number: int, flows: Flows) -> None:
        """Call it after the queues' `settle`."""
        state, offered_bits = self._queues.state[flows.rows], self._queues.figures[OFFERED, flows.rows]
        for flow in np.flatnonzero((offered_bits > 0) & (state["packets"] == self._arrived[flows.rows])):
            # This packet found its queue so full that no part of it entered.
            record = np.zeros(1, LOGGED_PACKET)
            record["flow"], record["slot"], record["delivered"] = flows.numbers[flow], number, NEVER
            record["bits"] = record["lost_bits"] = offered_bits[flow]
            record["due"], record["late"] = number if state["budget_slots"][flow] else NEVER, True
            self._add(record, state["scored_from"][flow])
        self._arrived[flows.rows] = state["packets"]
        self._copy(flows, np.minimum(state["judged"], state["done"]))

    def close(self, flows: Flows, leaving: Bools) -> None:
        """Copy what is left in the queues of the flows that are `leaving`, before their rows are used again."""
        self._copy(flows, self._arrived[flows.rows] * leaving)
        self._arrived[flows.rows[leaving]] = self._copied[flows.rows[leaving]] = 0

    def records(self, flows: Flows, scored_flows: Ints) -> Records:
        """The records by flow and arrival, at the drop's end. `scored_flows` is as in `SlotLog.records`."""
        self.close(flows, np.ones(len(flows.rows), bool))
        records = np.frombuffer(self._bytes, LOGGED_PACKET)
        return _renumbered(records[np.lexsort((records["slot"], records["flow"]))], scored_flows)

    def _copy(self, flows: Flows, ends: Ints) -> None:
        """Copy each flow's packets up to the number in `ends`."""
        for flow in np.flatnonzero(ends > self._copied[flows.rows]):
            row = flows.rows[flow]
            packets = self._queues.packets(row, self._copied[row], ends[flow])
            records = np.empty(len(packets), LOGGED_PACKET)
            records["flow"] = flows.numbers[flow]
            for name in ("slot", *dict(OUTCOME)):
                records[name] = packets[name]
            self._add(records, self._queues.state["scored_from"][row])
            self._copied[row] = ends[flow]

    def _add(self, records: Records, scored_from: int) -> None:
        records["scored_from"] = scored_from
        last = np.maximum(records["slot"], np.maximum(records["delivered"], records["due"]))
        self._bytes += records[last >= scored_from].tobytes()


def _renumbered(records: Records, scored_flows: Ints) -> Records:
    records["flow"] = scored_flows.searchsorted(records["flow"])
    return records
