"""The scores of one drop, for each flow, for each user and for the whole cell."""

from dataclasses import dataclass, fields, replace
from itertools import compress, pairwise

import numpy as np

from slotwise import wire
from slotwise.numeric import Bools, Floats, Ints, Records, Singles
from slotwise_client.emulator.air import Transmission
from slotwise_client.emulator.queue_kernels import FIGURES
from slotwise_client.emulator.roster import Roster

# The figures that are summed for each flow, over the slots in which it is scored.
TALLIES = ("slots", "outage", "parked", "utility", "mean_sinr_db", *Transmission._fields[:-1], *FIGURES)
_NOT_SUMMED = ("slots", "outage", "parked", "mean_sinr_db")
_MOST_LATE = 0.01


@dataclass(frozen=True, eq=False)
class UserScores:
    """An entry for each user that was scored. Each figure is the user's mean per slot, over its `slots`.

    Its outage and its parked share are the means over its flows, and its other figures are their sums.
    """

    id: list[str]
    kind: Ints
    """An index into the scenario's classes."""
    slots: Floats
    """The number of slots after the warm-up in which the user had a full window."""
    outage: Floats
    """The share of those slots in which the user was in outage or parked."""
    parked: Floats
    utility: Floats
    """The utility of the window's mean rate."""
    rate_bps: Floats
    """Goodput: what was decoded, without padding."""
    power_w: Floats
    width: Floats
    """The number of PRBs or subcarriers that the user was sent on, retransmissions included."""
    mean_sinr_db: Floats
    blocks: Floats
    """The share of slots in which the user was sent a new transport block."""
    failed_blocks: Floats
    """The share of slots in which a new transport block failed its first transmission."""
    dcis: Floats
    """The grants that the user was sent, retransmissions included."""
    lost_dcis: Floats
    offered_bits: Floats
    """The traffic that arrived. This field and all those below are 0 for a full buffer."""
    lost_bits: Floats
    queued_bits: Floats
    """The size of the queue at the end of a slot."""
    due_packets: Floats
    """The packets that reached their deadline, or that did not fit in the queue."""
    late_packets: Floats
    packets: Floats
    """The packets that were delivered whole, in time or not."""
    packet_delay_s: Floats
    """The sum of the delivered packets' delays."""

    def total(self, figure: Floats) -> float:
        """The sum of a figure over all users and all their scored slots."""
        return float(figure @ self.slots)


@dataclass(frozen=True, eq=False)
class FlowScores(UserScores):
    """The same figures for each flow. `id` and `kind` are its user's, and a user's flows are side by side."""

    offer: Ints
    """An index into the scenario's `offers`."""

    def only(self, chosen: Bools) -> "FlowScores":
        figures = (getattr(self, each.name)[chosen] for each in fields(self)[1:])
        return FlowScores(list(compress(self.id, chosen)), *figures)

    @property
    def first_of_user(self) -> Ints:
        """Where each user's flows begin."""
        return np.flatnonzero([now != before for before, now in pairwise([None, *self.id])])

    def on_time(self, max_late: float) -> Bools:
        """Whether at most this share of each flow's packets were late."""
        return self.late_packets <= max_late * self.due_packets + 1e-12

    def by_user(self) -> UserScores:
        first = self.first_of_user
        counts = np.diff(np.append(first, len(self.id)))
        figures = {
            name: np.add.reduceat(getattr(self, name), first) / (counts if name in _NOT_SUMMED else 1)
            for name in TALLIES
        }
        return UserScores([self.id[row] for row in first], self.kind[first], **figures)


@dataclass(frozen=True, eq=False)
class Drop:
    """One seeded run of a scenario under one policy, scored by the emulator."""

    users: UserScores
    flows: FlowScores
    """A user that declares no flows has one."""
    delays: Ints
    """For each of the scenario's `offers`, how many packets were delivered with each delay in slots."""
    scored_slots: int
    downlink_slots: int
    """How many of the scored slots were in the carrier's direction: on an uplink, its uplink slots."""
    slot_s: float
    slice_shares: dict[str, float]
    """Each slice's share of the PRBs or subcarriers in those slots, by the slice's id."""
    offered_calls: int
    """The number of calls that arrived after the warm-up."""
    blocked_calls: int
    round_trip_us: Singles
    """The time of each slot's call after the warm-up, as the SDK's caller sees it."""
    solve_us: Singles
    """The time that the service reports for the same slots."""
    stats: wire.CellStats
    """The service's statistics of the cell after the last slot. They include the warm-up."""
    slot_log: Records | None = None
    """The records of `logs.SlotLog`, if they were kept."""
    packet_log: Records | None = None
    """The records of `logs.PacketLog`, if they were kept and the scenario has queues."""

    def of_class(self, kind: int) -> "Drop":
        """The same drop, with only the users of this class scored."""
        return self._only(self.flows.kind == kind)

    def of_offer(self, *offers: int) -> "Drop":
        """The same drop, with only these kinds of flow scored. Each is an index into the scenario's `offers`."""
        return self._only(np.isin(self.flows.offer, offers))

    def _only(self, chosen: Bools) -> "Drop":
        flows = self.flows.only(chosen)
        return replace(self, users=flows.by_user(), flows=flows, slot_log=None, packet_log=None)

    @property
    def outage(self) -> float:
        """The share of scored flow-slots that were in outage. A parked flow is in outage."""
        return _ratio(self.flows.total(self.flows.outage), self.flows.slots.sum())

    @property
    def parked(self) -> float:
        return _ratio(self.flows.total(self.flows.parked), self.flows.slots.sum())

    @property
    def mean_users(self) -> float:
        """The mean number of scored users in a slot."""
        return _ratio(self.users.slots.sum(), self.scored_slots)

    @property
    def utility(self) -> float:
        """The sum of the users' utilities, averaged over the slots."""
        return _ratio(self.users.total(self.users.utility), self.scored_slots)

    @property
    def throughput_bps(self) -> float:
        return _ratio(self.users.total(self.users.rate_bps), self.scored_slots)

    @property
    def user_rate_bps(self) -> float:
        """A user's mean goodput."""
        return _ratio(self.users.total(self.users.rate_bps), self.users.slots.sum())

    @property
    def blocking(self) -> float:
        return _ratio(self.blocked_calls, self.offered_calls)

    @property
    def block_errors(self) -> float:
        """The share of transport blocks that failed at their first transmission."""
        return _ratio(self.users.total(self.users.failed_blocks), self.users.total(self.users.blocks))

    @property
    def grants_per_slot(self) -> float:
        """The mean number of DCIs for one of the `downlink_slots`, retransmissions included."""
        return _ratio(self.users.total(self.users.dcis), self.downlink_slots)

    @property
    def lost_dcis(self) -> float:
        """The share of the DCIs that their handsets did not decode."""
        return _ratio(self.users.total(self.users.lost_dcis), self.users.total(self.users.dcis))

    @property
    def queue_loss(self) -> float:
        """The share of the offered bits that found their queue full."""
        return _ratio(self.users.total(self.users.lost_bits), self.users.total(self.users.offered_bits))

    @property
    def queue_delay_s(self) -> float:
        """A queued bit's mean wait, by Little's law."""
        taken_bits = self.users.total(self.users.offered_bits - self.users.lost_bits)
        return self.slot_s * _ratio(self.users.total(self.users.queued_bits), taken_bits)

    @property
    def late_packets(self) -> float:
        """The share of the packets with a deadline that missed it, lost ones included."""
        return _ratio(self.users.total(self.users.late_packets), self.users.total(self.users.due_packets))

    @property
    def unsatisfied(self) -> float:
        """The share of the users with a flow that had over 1% of its packets late, as in TR 38.838."""
        late = ~self.flows.on_time(_MOST_LATE)
        return _ratio(len(set(compress(self.flows.id, late))), len(self.users.id))

    @property
    def packets_per_s(self) -> float:
        """The rate at which whole packets were delivered, summed over the users."""
        return _ratio(self.users.total(self.users.packets), self.scored_slots * self.slot_s)

    @property
    def packet_delay_s(self) -> float:
        """The mean time from a packet's arrival until it and all earlier packets are decoded."""
        return _ratio(self.users.total(self.users.packet_delay_s), self.users.total(self.users.packets))

    @property
    def packet_delay_p99_s(self) -> float:
        return self.delay_percentile_s(99)

    def delay_percentile_s(self, percent: float) -> float:
        """The least delay that this percentage of the delivered packets kept to."""
        within = self.delays[np.unique(self.flows.offer)].sum(axis=0).cumsum()
        return self.slot_s * int(within.searchsorted(percent / 100 * within[-1] - 1e-9))


def flow_scores(roster: Roster, sums: Floats) -> FlowScores:
    """Turn `sums`, which is `TALLIES` × the flows of all calls, into means. Unscored flows are left out."""
    flows, judged = roster.all_flows, np.flatnonzero(sums[0])
    calls, slots = flows.user[judged], sums[0, judged]
    means = dict(zip(TALLIES[1:], sums[1:, judged] / slots, strict=True))
    ids = [roster.all_ids[call] for call in calls]
    return FlowScores(ids, roster.calls.kind[calls], slots, **means, offer=flows.kinds[judged])


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0
