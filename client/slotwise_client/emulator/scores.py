"""What a drop comes to."""

from dataclasses import dataclass

import numpy as np

from slotwise import wire
from slotwise.numeric import Floats, Ints, Singles

# What is summed for each call over the slots in which it is judged.
TALLIES = (
    "slots",
    "outage",
    "parked",
    "utility",
    "rate_bps",
    "power_w",
    "mean_sinr_db",
    "blocks",
    "failed_blocks",
    "offered_bits",
    "lost_bits",
    "queued_bits",
)


@dataclass(frozen=True, eq=False)
class UserScores:
    """An entry for each user that was judged. The figures are means over its `slots`."""

    id: list[str]
    kind: Ints
    """An index into the scenario's classes."""
    slots: Floats
    """Those after the warm-up in which it had a full window."""
    outage: Floats
    """Parked slots included."""
    parked: Floats
    utility: Floats
    """Of the window's rate."""
    rate_bps: Floats
    power_w: Floats
    mean_sinr_db: Floats
    blocks: Floats
    """The share of slots in which it was sent a transport block."""
    failed_blocks: Floats
    offered_bits: Floats
    """This and the next two are 0 for a full buffer."""
    lost_bits: Floats
    queued_bits: Floats
    """At the end of a slot."""

    def total(self, figure: Floats) -> float:
        """The sum of a figure over all the judged user-slots."""
        return float(figure @ self.slots)


@dataclass(frozen=True, eq=False)
class Drop:
    """One seeded run of a scenario under one policy, scored by the emulator."""

    users: UserScores
    scored_slots: int
    slot_s: float
    offered_calls: int
    """Arrivals after the warm-up."""
    blocked_calls: int
    round_trip_us: Singles
    """Of each slot after the warm-up, as the SDK's caller sees it."""
    solve_us: Singles
    """The service's own figure for the same slots."""
    stats: wire.CellStats
    """What the service says of the cell after the last slot, warm-up included."""

    @property
    def outage(self) -> float:
        """The share of judged user-slots in outage. A parked user is in outage."""
        return _ratio(self.users.total(self.users.outage), self.users.slots.sum())

    @property
    def parked(self) -> float:
        return _ratio(self.users.total(self.users.parked), self.users.slots.sum())

    @property
    def mean_users(self) -> float:
        """Judged users in a slot."""
        return _ratio(self.users.slots.sum(), self.scored_slots)

    @property
    def utility(self) -> float:
        """Summed over the users, in the mean slot."""
        return _ratio(self.users.total(self.users.utility), self.scored_slots)

    @property
    def throughput_bps(self) -> float:
        return _ratio(self.users.total(self.users.rate_bps), self.scored_slots)

    @property
    def blocking(self) -> float:
        return _ratio(self.blocked_calls, self.offered_calls)

    @property
    def block_errors(self) -> float:
        """The share of transport blocks that failed."""
        return _ratio(self.users.total(self.users.failed_blocks), self.users.total(self.users.blocks))

    @property
    def queue_loss(self) -> float:
        """The share of the offered bits that found their queue full."""
        return _ratio(self.users.total(self.users.lost_bits), self.users.total(self.users.offered_bits))

    @property
    def queue_delay_s(self) -> float:
        """A queued bit's mean wait, by Little's law."""
        taken_bits = self.users.total(self.users.offered_bits - self.users.lost_bits)
        return self.slot_s * _ratio(self.users.total(self.users.queued_bits), taken_bits)


def user_scores(ids: list[str], kinds: Ints, sums: Floats) -> UserScores:
    """From the `TALLIES` of every call."""
    judged = np.flatnonzero(sums[0])
    slots = sums[0, judged]
    means = dict(zip(TALLIES[1:], sums[1:, judged] / slots, strict=True))
    return UserScores([ids[call] for call in judged], kinds[judged], slots, **means)


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0
