"""The air interface: the `Link` protocol, and a link that models rates without decoding transport blocks."""

import copy
import math
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from slotwise import wire
from slotwise.numeric import Bools, Floats, Ints, Singles
from slotwise.radio import Carrier as Band
from slotwise_client.emulator.allocation_faults import FAULTS, RATE_TOLERANCE, first_fault, rates_agree
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import Roster
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.sdk.errors import ServiceError


class Transmission(NamedTuple):
    """What was sent in one slot, with a value for each flow.

    The flows of a block share its power, its PRBs and its counts by their bytes. Every field but the last
    is in `scores.TALLIES`.
    """

    rate_bps: Floats
    """The rate that was decoded."""
    power_w: Floats
    width: Floats
    """The number of PRBs or subcarriers that the flow was sent on."""
    blocks: Floats | Bools
    """Whether the flow was sent a new transport block."""
    failed_blocks: Floats | Bools
    dcis: Floats | Bools
    """The number of grants that the flow was sent, retransmissions included."""
    lost_dcis: Floats | Bools
    taken_bits: Floats
    """The bits that left the flow's queue."""


class Link(Protocol):
    undecoded: Floats
    """For each row of `Queues`, the offset of its first bit that was sent but is not yet decoded, or infinity."""
    ready: Bools | None
    """Which users can take a new block in the slot that was begun. None if all of them can."""

    def regroup(self, stays: Bools) -> None:
        """Follow a change of the roster. `stays` marks which of the earlier users are still in the cell."""

    def begin(self, number: int) -> dict[str, Any]:
        """Begin a slot. Return the link's fields of the request, such as `symbols` and `feedback`."""

    def transmit(self, allocation: wire.Allocation, sinr: Singles) -> Transmission:
        """Send the slot that was begun. Raises `ServiceError` for an allocation that cannot be sent."""


class ModelledLink:
    """The links `shannon` and `cqi`.

    A user's share of a slot is one transport block, which fails if its rate is above the capacity of its
    subcarriers at their powers. If the scheduler was told the true channel, its rates must match that
    capacity, or the allocation is refused.
    """

    def __init__(self, scenario: Scenario, roster: Roster, queues: Queues | None) -> None:
        self._scenario, self._roster, self._queues, self._slot_s = scenario, roster, queues, scenario.seconds
        self._band = band = scenario.carrier.resolve()
        self._exact_reports = scenario.feedback.exact
        self._subcarrier = np.arange(band.subcarriers)
        self._snr_per_watt = 1 / (band.unit_power_w * band.gap)
        self._whole_slot = self._symbols_per_s = band.width * band.subcarrier_hz * band.duty
        self._delivered_bits: Floats | None = None
        """Each user's decoded bits in the previous slot. None if no block failed in it."""
        self.undecoded = np.full(roster.calls.rows, np.inf)
        self.ready: Bools | None = None

    def regroup(self, stays: Bools) -> None:
        if self._delivered_bits is not None:
            kept = self._delivered_bits[stays]
            self._delivered_bits = np.pad(kept, (0, len(self._roster.ids) - len(kept))) if len(kept) else None

    def begin(self, number: int) -> dict[str, Any]:
        fields: dict[str, Any] = {"delivered_bits": self._delivered_bits}
        tdd, nr, self._symbols_per_s = self._scenario.tdd, self._scenario.carrier.nr, self._whole_slot
        if nr is not None and tdd.letter(number) == "S":
            fields["symbols"] = tdd.special_symbols
            self._symbols_per_s = self._whole_slot * (tdd.special_symbols / nr.data_symbols)
        return fields

    def transmit(self, allocation: wire.Allocation, sinr: Singles) -> Transmission:
        band, users, power_w = self._band, len(sinr), allocation.power_w
        check_feasible(allocation, band, self._roster.ids)
        bins = allocation.owner.astype(np.intp) + 1  # Unused subcarriers, which have no power, go to bin 0.
        nats = np.log1p(sinr[bins - 1, self._subcarrier] * (power_w * self._snr_per_watt))
        capacity_bps = _by_user(bins, nats * (self._symbols_per_s / math.log(2)), users)
        if band.link == "cqi":
            sent_bps = _by_user(bins, self._symbols_per_s, users) * self._efficiency(allocation)
        else:
            sent_bps = capacity_bps if self._exact_reports else allocation.rate_bps
        if self._queues is not None:
            sent_bps = np.minimum(sent_bps, self._queues.bits[self._roster.selection] / self._slot_s)
        check_rates(allocation, sent_bps)
        rate_bps = sent_bps * (sent_bps <= capacity_bps * (1 + RATE_TOLERANCE))
        failed, bits = rate_bps < sent_bps, rate_bps * self._slot_s
        self._delivered_bits = bits if np.count_nonzero(failed) else None
        used = _by_user(bins, power_w, users), _by_user(bins, band.width, users)
        granted = sent_bps > 0
        return Transmission(rate_bps, *used, granted, failed, granted, np.zeros(users), bits)

    def _efficiency(self, allocation: wire.Allocation) -> Floats:
        """Each user's bits per symbol, from the CQI of its grant."""
        levels = np.zeros(len(allocation.users), np.intp)
        for grant in allocation.grants or ():
            levels[self._roster.column[grant.user]] = grant.cqi
        return self._band.cqi.efficiency[levels]


def for_everyone(allocation: wire.Allocation, roster: Roster, asked: Bools) -> wire.Allocation:
    """The allocation of a slot that named only the `asked` users, with the others put back at rate 0."""
    ids, columns = roster.ids, np.flatnonzero(asked)
    _check_users(allocation, [ids[column] for column in columns])
    if not ((allocation.owner >= -1) & (allocation.owner < len(columns))).all():
        refuse(allocation, FAULTS[1])
    whole = copy.copy(allocation)
    whole.users, whole.owner = ids, np.append(columns, -1)[allocation.owner]
    whole.rate_bps = np.zeros(len(ids))
    whole.rate_bps[columns] = allocation.rate_bps
    flows_asked = asked[roster.flows.user]
    if len(flow_rate_bps := _flow_rates(allocation)) == flows_asked.sum():
        whole.flow_rate_bps = np.zeros(len(flows_asked))
        whole.flow_rate_bps[flows_asked] = flow_rate_bps
    return whole


def _check_users(allocation: wire.Allocation, ids: list[str]) -> None:
    if allocation.users != ids or allocation.rate_bps.shape != (len(ids),):
        refuse(allocation, "its users are not those of the request")


def check_feasible(allocation: wire.Allocation, band: Band, ids: list[str]) -> None:
    owner, power_w = allocation.owner, allocation.power_w
    _check_users(allocation, ids)
    if not owner.shape == power_w.shape == (band.subcarriers,):
        refuse(allocation, "it has not one owner and one power for each subcarrier")
    even_w = band.unit_power_w
    if fault := first_fault(
        owner.astype(np.int64), power_w.astype(float), len(ids), even_w, band.equal_power
    ):
        refuse(allocation, FAULTS[fault].format(power_w.sum(), band.power_w))


def check_rates(allocation: wire.Allocation, sent_bps: Floats) -> None:
    if not rates_agree(allocation.rate_bps.astype(float), sent_bps):
        refuse(allocation, "rate_bps does not follow from the powers, the grants and the backlogs")


def _flow_rates(allocation: wire.Allocation) -> Floats:
    """The field may be left out while no user declares flows."""
    return allocation.rate_bps if allocation.flow_rate_bps is None else allocation.flow_rate_bps


def check_flow_rates(allocation: wire.Allocation, sent_bps: Floats) -> None:
    given = _flow_rates(allocation)
    if given.shape != sent_bps.shape or not rates_agree(given.astype(float), sent_bps):
        refuse(allocation, "flow_rate_bps does not follow from the grants' flows")


def refuse(allocation: wire.Allocation, fault: str) -> NoReturn:
    raise ServiceError(
        f"slot {allocation.slot}: the allocation of {allocation.policy} is wrong: {fault}", "bad_allocation"
    )


def _by_user(bins: Ints, values: Floats, users: int) -> Floats:
    return np.asarray(np.bincount(bins, values, users + 1)[1:], float)
