"""The link `mcs`: transport blocks are decoded on the true channel, acknowledged late, and sent again."""

from itertools import count
from typing import Any

import numpy as np

from slotwise import wire
from slotwise.numeric import Bools, Floats, Ints, Singles
from slotwise_client.emulator.air import Transmission, check_feasible, check_flow_rates, check_rates
from slotwise_client.emulator.phy import processes
from slotwise_client.emulator.phy.control import Budget, ControlChannel
from slotwise_client.emulator.phy.decoding import block_errors, effective_sinr, information
from slotwise_client.emulator.phy.multiplex import granted_bits
from slotwise_client.emulator.phy.signalling import Signalling
from slotwise_client.emulator.phy.sizes import formats_of
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import Roster
from slotwise_client.emulator.scenario import Scenario

_ANY_MCS = 31


class HarqLink:
    """A failed block is sent again on its own PRBs, at even power, in the first slot that has room for it.

    Its DCI has the first one's aggregation level, and counts against `max_grants` and `cces`. A user with a
    free process may have a new block in the slot of a retransmission.
    """

    def __init__(
        self, scenario: Scenario, roster: Roster, queues: Queues | None, rng: np.random.Generator
    ) -> None:
        carrier, rows = scenario.carrier, roster.queue_rows
        self._roster, self._queues, self._rng, self._slot_s = roster, queues, rng, scenario.seconds
        self._band, self._tdd = carrier.resolve(), scenario.tdd
        self._signalling = Signalling(carrier, scenario.mimo.layers)
        self._control = ControlChannel(carrier)
        self._control_left = self._control.budget
        self._class_max_mcs = np.array(
            [_ANY_MCS if each.max_mcs is None else each.max_mcs for each in scenario.classes]
        )
        self._rows = roster.calls.rows
        self._most_processes = scenario.harq.processes
        self._symbols_of = {
            "D": 0 if carrier.nr is None else carrier.nr.data_symbols,
            "S": self._tdd.special_symbols,
        }
        self._formats = {
            letter: formats_of(carrier, symbols)
            for letter, symbols in self._symbols_of.items()
            if letter in self._tdd.pattern
        }
        self._most_transmissions = scenario.harq.retransmissions + 1
        self._feedback_slots = _feedback_slots(self._tdd.pattern, scenario.harq.feedback_slots)
        self._layer_gains = np.array(scenario.mimo.gains) / self._band.gap
        self._blocks, self._units = np.zeros(0, processes.BLOCK), np.zeros((0, self._band.subcarriers), bool)
        self._contents, self._declares_flows = np.zeros((0, scenario.most_flows, 2)), scenario.declares_flows
        self._count, self._number, self._reserved = 0, 0, np.zeros(self._band.subcarriers, bool)
        self._full_buffers = np.full(rows, np.inf)
        self.undecoded = np.full(rows, np.inf)
        self.ready: Bools | None = None

    def regroup(self, stays: Bools) -> None:
        """Drop the HARQ processes of the users who left, and renumber the users of the rest."""
        blocks = self._blocks[: self._count]
        kept = np.flatnonzero(stays[blocks["user"]])
        self._count = len(kept)
        self._blocks[: len(kept)], self._units[: len(kept)] = blocks[kept], self._units[kept]
        self._contents[: len(kept)] = self._contents[kept]
        self._max_mcs = self._class_max_mcs[self._roster.kinds]
        self._busy = np.zeros(len(self._max_mcs), np.int64)
        blocks["user"] = (np.cumsum(stays) - 1)[blocks["user"]]
        self._find_undecoded()

    def begin(self, number: int) -> dict[str, Any]:
        self._number, letter, ids = number, self._tdd.letter(number), self._roster.ids
        symbols, control = self._symbols_of[letter], np.array(self._control.budget)
        self._count, feedback, given_up, runs = processes.apply_feedback(
            self._blocks,
            self._units,
            self._contents,
            self._count,
            self._roster.flows.first,
            number,
            symbols,
            self._most_transmissions,
            self._band.width,
            self._reserved,
            control,
            self._busy,
        )
        self._control_left = Budget(*control.tolist())
        stalled = self._count >= self._most_processes and self._busy.max() >= self._most_processes
        self.ready = self._busy < self._most_processes if stalled else None
        if self._queues is not None:
            for flow, offset, bits in given_up.tolist():
                self._queues.put_back(self._roster.flows.rows[int(flow)], offset, bits)
        fields: dict[str, Any] = {"symbols": symbols} if letter == "S" else {}
        if len(feedback):
            fields["feedback"] = [
                {"user": ids[user], "slot": slot, "ack": ack == 1} for user, slot, ack in feedback.tolist()
            ]
        if len(runs):
            fields["reserved_prbs"] = runs.tolist()
            fields |= self._control.slot_fields(self._control_left)
        return fields

    def transmit(self, allocation: wire.Allocation, sinr: Singles) -> Transmission:
        band, roster, number, letter = self._band, self._roster, self._number, self._tdd.letter(self._number)
        check_feasible(allocation, band, roster.ids)
        grants = self._signalling.read(
            allocation,
            roster.column,
            self._max_mcs,
            self._formats[letter],
            self._reserved,
            self._control_left,
        )
        self._start(allocation, grants, letter)
        blocks, units, first = self._blocks, self._units, roster.flows.first
        on_air, users, orders, carried, gain = processes.lay_out(
            blocks, units, self._count, self._layer_gains
        )
        block_sinr = effective_sinr(sinr, carried, gain, band.width, users, orders, information())
        lost = self._lost_dcis(sinr, on_air, users)
        chances = block_errors(*processes.combine(blocks, on_air, block_sinr, lost))
        sent = np.zeros((len(Transmission._fields), first[-1]))
        known_slot = number + self._feedback_slots[number % len(self._feedback_slots)]
        processes.receive(
            blocks,
            self._contents,
            first,
            on_air,
            chances,
            lost,
            known_slot,
            self._slot_s,
            band.even_power_w,
            sent,
        )
        self._find_undecoded()
        sent_bps = sent[-1] / self._slot_s
        check_rates(allocation, roster.flows.by_user(sent_bps))
        if self._declares_flows:
            check_flow_rates(allocation, sent_bps)
        return Transmission(*sent)

    def _start(self, allocation: wire.Allocation, grants: Floats, letter: str) -> None:
        """Open a process for each grant, and fill its block."""
        roster, queues, new = self._roster, self._queues, slice(self._count, self._count + len(grants))
        if new.stop > len(self._blocks):
            self._blocks = np.concatenate([self._blocks, np.zeros(new.stop, processes.BLOCK)])
            self._units = np.pad(self._units, ((0, new.stop), (0, 0)))
            self._contents = np.pad(self._contents, ((0, new.stop), (0, 0), (0, 0)))
        owner, midpoints_db = allocation.owner.astype(np.int64), self._formats[letter].midpoint_db
        processes.start(
            self._blocks,
            self._units,
            self._count,
            grants,
            owner,
            midpoints_db,
            self._draws(),
            self._number,
            self._symbols_of[letter],
        )
        queued, head = (self._full_buffers,) * 2 if queues is None else (queues.bits, queues.head)
        granted = granted_bits(allocation, roster, queued) if self._declares_flows else self._full_buffers
        flows = roster.flows
        processes.fill(self._blocks[new], self._contents[new], flows.first, flows.rows, granted, queued, head)
        self._count = new.stop

    def _draws(self) -> Floats:
        """A uniform number for each user. Every row draws, so that all policies see the same numbers."""
        return self._rng.random(self._rows)[self._roster.selection]

    def _find_undecoded(self) -> None:
        flows = self._roster.flows
        processes.find_undecoded(
            self._blocks, self._contents, self._count, flows.first, flows.rows, self.undecoded
        )

    def _lost_dcis(self, sinr: Singles, on_air: Ints, users: Ints) -> Bools:
        if not self._control.loses_dcis:
            return np.zeros(len(on_air), bool)
        return self._control.lost(sinr, users, self._blocks["level"][on_air], self._draws()[users])


def _feedback_slots(pattern: str, least: int) -> list[int]:
    """For each slot of the TDD pattern, the slots until its ACK is known.

    An ACK has to wait for an uplink slot.
    """
    uplink = next(letter for letter in "USD" if letter in pattern)
    return [
        next(wait for wait in count(least) if pattern[(slot + wait - 1) % len(pattern)] == uplink)
        for slot in range(len(pattern))
    ]
