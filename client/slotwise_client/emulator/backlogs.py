"""What the base station tells the cell of its queues, and the frames that the cell tells it to drop."""

import numpy as np

from slotwise import wire
from slotwise.numeric import Floats, Ints
from slotwise_client.emulator.air import refuse
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import Roster
from slotwise_client.emulator.scenario import Scenario


class Backlogs:
    def __init__(self, scenario: Scenario, roster: Roster, queues: Queues) -> None:
        self._roster, self._queues = roster, queues
        self._sends_delays = scenario.deadlines and scenario.send_head_delay
        self._sends_discards = scenario.send_discarded
        self._whole_frames = [each.whole_frames for each in scenario.offers.values()]
        self._sends_frames = any(self._whole_frames)

    def report(self, rows: Ints | slice) -> dict[str, Floats]:
        """The fields of a slot's request for these queues. Each discarded byte is reported once."""
        queues = self._queues
        fields = {"backlog_bytes": queues.bits[rows] / 8}
        if self._sends_delays:
            fields["head_delay_s"] = queues.head_delay_s[rows].copy()
        if self._sends_frames:
            fields["head_frame_bytes"] = queues.head_frame_bits[rows] / 8
        if self._sends_discards:
            fields["discarded_bytes"] = queues.discarded_bits[rows] / 8
            queues.discarded_bits[rows] = 0.0
        return fields

    def drop_frames(self, allocation: wire.Allocation) -> None:
        """Throw away the frames that the allocation gives up, before its blocks are filled."""
        flows, rows = self._roster.flows, set()
        for named in allocation.drop or ():
            flow = self._roster.flow_column(named["user"], named["flow"])
            if flow is None or not self._whole_frames[flows.kinds[flow]]:
                refuse(allocation, f"`drop` names no flow with whole_frames: {named}")
            rows.add(flows.rows[flow])
        if rows:
            self._queues.drop_frames(np.array(list(rows)))
