"""The link `mcs`: transport blocks are decoded on the true channel, acknowledged late, and sent again."""

from collections import deque
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from slotwise import wire
from slotwise.numeric import Bools, Floats, Singles
from slotwise_client.emulator.air import Transmission, agree, check_feasible, check_rates, refuse
from slotwise_client.emulator.phy.decoding import block_error, effective_sinr, information
from slotwise_client.emulator.phy.signalling import Dci, Signalling, Unsignallable
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import Roster
from slotwise_client.emulator.scenario import Scenario


@dataclass(slots=True)
class _Block:
    user: str
    slot: int
    dci: Dci
    payload_bits: float
    place: float
    """Of its first bit, in the user's traffic."""
    luck: float
    """It decodes once the chance of failing is below this."""
    sinr: float = 0.0
    """Summed over its transmissions: Chase combining."""
    transmissions: int = 0
    known_slot: int = 0
    """The first in which the base station knows how the last transmission went."""


class HarqLink:
    """A failed block is sent again on its own PRBs, at even power, in the first slot that has room for it.

    A user has as many processes as it needs, and may have a new block in the slot of a retransmission.
    """

    def __init__(
        self, scenario: Scenario, roster: Roster, queues: Queues | None, rng: np.random.Generator
    ) -> None:
        self._roster, self._queues, self._rng, self._slot_s = roster, queues, rng, scenario.seconds
        self._band, self._tdd = scenario.carrier.resolve(), scenario.tdd
        self._signalling = Signalling(scenario.carrier, scenario.mimo.layers)
        self._most_transmissions = scenario.harq.retransmissions + 1
        self._feedback_slots = _feedback_slots(scenario.tdd.pattern, scenario.harq.feedback_slots)
        self._layer_gains = [gain / self._band.gap for gain in scenario.mimo.gains]
        self._words: deque[tuple[int, dict[str, Any]]] = deque()
        """ACKs and NACKs on their way, each with the slot in which it is known."""
        self._failed: list[_Block] = []
        self._resent: list[_Block] = []
        self._number, self._symbols, self._reserved = 0, 0, 0
        self.undecoded = np.full(roster.calls.rows, np.inf)

    def regroup(self, stays: Bools) -> None:
        present = self._roster.column
        self._words = deque(each for each in self._words if each[1]["user"] in present)
        self._failed = [block for block in self._failed if block.user in present]
        self._find_undecoded()

    def begin(self, number: int) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        self._number, self._symbols = number, self._signalling.symbols
        if self._tdd.letter(number) == "S":
            fields["symbols"] = self._symbols = self._tdd.special_symbols
        while self._words and self._words[0][0] <= number:
            fields.setdefault("feedback", []).append(self._words.popleft()[1])
        waiting, self._failed, self._resent, self._reserved = self._failed, [], [], 0
        for block in waiting:
            known = block.known_slot <= number
            if known and block.transmissions == self._most_transmissions:
                if self._queues is not None:
                    self._queues.put_back(self._row(block), block.place, block.payload_bits)
            elif known and block.dci.symbols <= self._symbols and not block.dci.units.mask & self._reserved:
                self._resent.append(block)
                self._reserved |= block.dci.units.mask
                fields.setdefault("reserved_prbs", []).extend(block.dci.units.runs)
            else:
                self._failed.append(block)
        return fields

    def transmit(
        self, allocation: wire.Allocation, sinr: Singles, backlog_bits: Floats | None
    ) -> Transmission:
        band, column = self._band, self._roster.column
        check_feasible(allocation, band, self._roster.ids)
        blocks = self._new_blocks(allocation, backlog_bits)
        new, blocks = len(blocks), blocks + self._resent
        columns = [column[block.user] for block in blocks]
        # The last entry of each is for the units that carry no block.
        powers = [block.dci.power for block in blocks[:new]] + [1.0] * len(self._resent) + [0.0]
        gains = [self._layer_gains[block.dci.layers - 1] for block in blocks] + [0.0]
        carried = np.full(band.subcarriers, -1)
        for index, block in enumerate(blocks):
            carried[block.dci.units.chosen] = index
        power = np.array(powers)[carried]
        granted = np.array(columns[:new] + [-1] * (len(self._resent) + 1))[carried]
        if np.count_nonzero(granted != allocation.owner):
            refuse(allocation, "the grants' bitmaps are not what `owner` says")
        if not agree(allocation.power_w, power * band.unit_power_w * (granted >= 0)):
            refuse(allocation, "power_w does not follow from the grants' power_offset_db")
        if power @ band.width > band.total_width * (1 + 1e-6):
            refuse(allocation, "it leaves too little power for the retransmissions")

        orders = np.array([block.dci.order for block in blocks], np.int64)
        gain, rows = power * np.array(gains)[carried], np.array(columns, np.int64)
        heard = effective_sinr(sinr, carried, gain, band.width, rows, orders, information())
        sent = Transmission(*np.zeros((len(Transmission._fields), len(sinr))))
        for block, user, level, block_power in zip(blocks, columns, heard.tolist(), powers, strict=False):
            self._receive(block, level, user, sent)
            sent.width[user] += block.dci.units.prbs
            sent.power_w[user] += block.dci.units.prbs * block_power * band.even_power_w
        check_rates(allocation, sent.taken_bits / self._slot_s)
        self._find_undecoded()
        return sent

    def _new_blocks(self, allocation: wire.Allocation, backlog_bits: Floats | None) -> list[_Block]:
        roster, grants, blocks = self._roster, allocation.grants or [], []
        try:
            dcis = self._signalling.read(grants, roster.column, self._symbols, self._reserved)
        except Unsignallable as fault:
            refuse(allocation, str(fault))
        luck = self._rng.random(len(self.undecoded))  # For every row, so that it is the same for any policy.
        for grant, dci in zip(grants, dcis, strict=True):
            column = roster.column[grant.user]
            row, payload_bits, place = roster.rows[column], float(dci.bits), 0.0
            if self._queues is not None and backlog_bits is not None:
                payload_bits, place = min(payload_bits, backlog_bits[column]), self._queues.head[row]
            blocks.append(_Block(grant.user, self._number, dci, payload_bits, place, luck[row]))
        return blocks

    def _receive(self, block: _Block, sinr: float, user: int, sent: Transmission) -> None:
        block.sinr += sinr
        block.transmissions += 1
        block.known_slot = self._number + self._feedback_slots[self._number % len(self._feedback_slots)]
        decoded = bool(block_error(block.sinr, block.dci.midpoint_db, block.dci.bits) <= block.luck)
        self._words.append((block.known_slot, {"user": block.user, "slot": block.slot, "ack": decoded}))
        if block.transmissions == 1:
            sent.blocks[user], sent.failed_blocks[user] = 1, not decoded
            sent.taken_bits[user] = block.payload_bits
        if decoded:
            sent.rate_bps[user] += block.payload_bits / self._slot_s
        else:
            self._failed.append(block)

    def _row(self, block: _Block) -> int:
        return int(self._roster.rows[self._roster.column[block.user]])

    def _find_undecoded(self) -> None:
        if self._queues is not None:
            self.undecoded.fill(np.inf)
            for block in self._failed:
                row = self._row(block)
                self.undecoded[row] = min(self.undecoded[row], block.place)


def _feedback_slots(pattern: str, least: int) -> list[int]:
    """For each slot of the pattern, the slots until its ACK is known: in TDD, the ACK waits for an uplink."""
    uplink = next(letter for letter in "USD" if letter in pattern)
    return [
        next(wait for wait in count(least) if pattern[(slot + wait - 1) % len(pattern)] == uplink)
        for slot in range(len(pattern))
    ]
