"""The link `mcs`: transport blocks are decoded on the true channel, acknowledged late, and sent again."""

from itertools import count
from typing import Any

import numpy as np

from slotwise import wire
from slotwise.numeric import Bools, Floats, Ints, Singles
from slotwise_client.emulator.air import Transmission, check_feasible, check_flow_rates, check_rates
from slotwise_client.emulator.phy import processes
from slotwise_client.emulator.phy.control import UNLIMITED, Budget, ControlChannel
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

    _blocks_a_slot = UNLIMITED
    """The most blocks that a user can have in a slot, retransmissions included."""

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
        whole_slot = 0 if carrier.nr is None else carrier.nr.data_symbols
        self._symbols_of = {
            letter: self._tdd.special_symbols if letter == "S" else whole_slot
            for slot, letter in enumerate(self._tdd.pattern)
            if scenario.schedules(slot)
        }
        self._formats = {letter: formats_of(carrier, symbols) for letter, symbols in self._symbols_of.items()}
        self._even_w = self._band.even_power_w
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
        spare_blocks = np.full(len(ids), self._blocks_a_slot)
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
            spare_blocks,
        )
        self._control_left = Budget(*control.tolist())
        ready = (self._busy < self._most_processes) & (spare_blocks > 0)
        self.ready = None if ready.all() else ready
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
        band, roster, letter = self._band, self._roster, self._tdd.letter(self._number)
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
        processes.receive(
            blocks,
            self._contents,
            first,
            on_air,
            chances,
            lost,
            self._known_slot(),
            self._slot_s,
            self._even_w,
            sent,
        )
        self._find_undecoded()
        return Transmission(*sent)

    def _known_slot(self) -> int:
        """The first slot that can act on what is sent in this one."""
        return self._number + self._feedback_slots[self._number % len(self._feedback_slots)]

    def _start(self, allocation: wire.Allocation, grants: Floats, letter: str) -> None:
        """Open a process for each grant, and fill its block."""
        new = slice(self._count, self._count + len(grants))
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
        self._count = new.stop
        self._fill(allocation, new)

    def _fill(self, allocation: wire.Allocation, new: slice) -> None:
        """Fill the `new` blocks as their grants say."""
        queued = self._full_buffers if self._queues is None else self._queues.bits
        self._load(new, self._granted_bits(allocation, new, queued))

    def _granted_bits(self, allocation: wire.Allocation, new: slice, queued: Floats) -> Floats:
        """Each flow's bits by the grants, given each row's `queued` bits. The allocation's rates must agree."""
        roster, blocks = self._roster, self._blocks[new]
        bits = (
            granted_bits(allocation, roster, queued)
            if self._declares_flows
            else np.bincount(blocks["user"], blocks["bits"], len(roster.ids))
        )
        bits = np.minimum(bits, queued[roster.flow_selection])
        check_rates(allocation, roster.flows.by_user(bits / self._slot_s))
        if self._declares_flows:
            check_flow_rates(allocation, bits / self._slot_s)
        return np.asarray(bits)

    def _load(self, new: slice, flow_bits: Floats) -> None:
        flows, head = self._roster.flows, self._full_buffers if self._queues is None else self._queues.head
        processes.fill(self._blocks[new], self._contents[new], flows.first, flows.rows, flow_bits, head)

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
