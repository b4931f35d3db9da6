"""The uplink's HARQ, between the handsets and what the base station knows of them."""

from itertools import compress
from typing import Any

import numpy as np

from slotwise import wire
from slotwise.numeric import Bools, Floats
from slotwise_client.emulator.air import refuse
from slotwise_client.emulator.phy.harq import HarqLink
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import Roster
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.uplink.handset import Handset, headroom_report
from slotwise_client.emulator.uplink.power import PowerControl
from slotwise_client.emulator.uplink.reports import Reported

_OFFSET_TOLERANCE_DB = 1e-3


class UplinkLink(HarqLink):
    """A slot is asked for when its PUSCH is sent, but with only what was known when its DCIs went out.

    A handset sends one block in a slot, so a user with a retransmission is left out of the request.
    """

    _blocks_a_slot = 1

    def __init__(
        self,
        scenario: Scenario,
        roster: Roster,
        queues: Queues,
        rng: np.random.Generator,
        power: PowerControl,
    ) -> None:
        super().__init__(scenario, roster, queues, rng)
        self._settings, self._power, self._even_w = scenario.uplink, power, power.even_w
        self._feedback_slots = scenario.uplink.reaction_slots(scenario.tdd, scenario.harq.feedback_slots)
        self._prioritised_bps = [
            [flow.demand_bps or 0.0 for flow in each.offers.values()] for each in scenario.classes
        ]
        self._queued_bits, self._told_bits = queues.bits, np.zeros(roster.queue_rows)
        self._handsets: list[Handset] = []
        self._reported: list[Reported] = []

    def regroup(self, stays: Bools) -> None:
        super().regroup(stays)
        self._handsets = list(compress(self._handsets, stays))
        self._reported = list(compress(self._reported, stays))

    def begin(self, number: int) -> dict[str, Any]:
        """The fields include `backlog_bytes` and `headroom_db`, for the users that are `ready`."""
        self._attach_newcomers()
        fields, roster = super().begin(number), self._roster
        for entry in fields.get("feedback", ()):
            if entry["ack"]:
                self._reported[roster.column[entry["user"]]].decode(entry["slot"])
        backlog_bytes = np.array([flow for each in self._reported for flow in each.backlog_bytes(number)])
        headroom_db = np.array([each.headroom_db for each in self._reported])
        self._told_bits[roster.flow_selection] = 8 * backlog_bytes
        if self.ready is not None:
            backlog_bytes, headroom_db = backlog_bytes[self.ready[roster.flows.user]], headroom_db[self.ready]
        return fields | {"backlog_bytes": backlog_bytes, "headroom_db": headroom_db}

    def _attach_newcomers(self) -> None:
        roster, settings = self._roster, self._settings
        for user in range(len(self._handsets), len(roster.ids)):
            row, prioritised_bps = int(roster.rows[user]), self._prioritised_bps[roster.kinds[user]]
            self._handsets.append(Handset(settings, prioritised_bps, self._slot_s, sr_offset=row))
            first_report = headroom_report(self._power.headroom_db[row], 1)
            self._reported.append(Reported(len(prioritised_bps), settings.sr_bytes, first_report))

    def _fill(self, allocation: wire.Allocation, new: slice) -> None:
        """The handsets fill the `new` blocks and set every block's power. Those with no grant may ask for one."""
        roster, blocks = self._roster, self._blocks[: self._count]
        self._check_offsets(allocation)
        forecast_bytes = (self._granted_bits(allocation, new, self._told_bits) / 8).tolist()
        first, queued_bits = roster.flows.first.tolist(), self._queued_bits[roster.flow_selection].tolist()
        for user, handset in enumerate(self._handsets):
            if handset.begin(self._number, queued_bits[first[user] : first[user + 1]]):
                self._reported[user].request(self._known_slot())  # A grant in this slot cancels it.
        flow_bits: Floats = np.zeros(first[-1])
        for user, prbs, bits in blocks[new][["user", "prbs", "bits"]].tolist():
            block = self._handsets[user].fill(bits, prbs, self._power.headroom_db[roster.rows[user]])
            flows = slice(first[user], first[user + 1])
            flow_bits[flows] = block.flow_bits
            self._reported[user].grant(self._number, forecast_bytes[flows], prbs, block)
        self._load(new, flow_bits)
        blocks["power"] = self._power.prb_power(roster.rows[blocks["user"]], blocks["prbs"])

    def _check_offsets(self, allocation: wire.Allocation) -> None:
        for grant in allocation.grants or ():
            headroom_db = self._reported[self._roster.column[grant.user]].headroom_db
            expected_db = min(0.0, headroom_db - 10 * np.log10(grant.prbs or 1))
            if not abs((grant.power_offset_db or 0.0) - expected_db) <= _OFFSET_TOLERANCE_DB:
                refuse(
                    allocation, f"a grant has a power offset that is not what its headroom leaves: {grant}"
                )
