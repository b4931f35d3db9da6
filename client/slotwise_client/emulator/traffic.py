"""What arrives for each user, and the queue where it waits."""

from collections.abc import Sequence

import numpy as np

from slotwise.numeric import Bools, Floats, Ints
from slotwise_client.emulator.scenario import UserClass

_FULL_BUFFER_BITS = 1e15


class Queues:
    """A queue for each row of the channel. Bits whose block failed stay queued, and are sent again."""

    def __init__(
        self, classes: Sequence[UserClass], rows: int, slot_s: float, rng: np.random.Generator
    ) -> None:
        self._slot_s, self._rng = slot_s, rng
        self._by_class = np.array([_parameters(each, slot_s) for each in classes]).T
        self._parameters = np.zeros((len(self._by_class), rows))
        self.bits: Floats = np.zeros(rows)
        self._frame = np.zeros(rows)
        """The place in the group of pictures, in frames. A frame arrives at each whole number."""

    def renew(self, rows: Ints, kinds: Ints) -> None:
        """New users of these classes take these rows, each at a random place in its group of pictures."""
        self._parameters[:, rows] = self._by_class[:, kinds]
        self.bits[rows], self._frame[rows] = 0.0, self._rng.random(len(rows)) * self._parameters[3, rows]

    def fill(self) -> tuple[Floats, Floats]:
        """Add one slot's traffic. Gives the bits that each row was offered, and those it had no room for."""
        steady_bits, room_bits, frames_a_slot, group, frame_bits, key_extra_bits, sigma = self._parameters
        offered = steady_bits
        before, self._frame = self._frame, self._frame + frames_a_slot
        frames = np.floor(self._frame) - np.floor(before)
        if frames.any():
            group = np.maximum(group, 1)
            mean_bits = frames * frame_bits + (self._frame // group - before // group) * key_extra_bits
            spread = np.exp(sigma * self._rng.standard_normal(len(frames)) - sigma**2 / 2)
            offered = steady_bits + mean_bits * spread
        wanted = self.bits + offered
        self.bits = np.minimum(wanted, room_bits)
        return offered, wanted - self.bits

    def drain(self, rows: Ints, rate_bps: Floats) -> Bools:
        """Take out what got through. Says whose queue is now empty."""
        held = self.bits[rows]
        left = held - rate_bps * self._slot_s
        empty = left <= held * 1e-9
        self.bits[rows] = np.where(empty, 0.0, left)
        return empty


def _parameters(user_class: UserClass, slot_s: float) -> tuple[float, ...]:
    """In the order in which `Queues.fill` takes them."""
    traffic = user_class.traffic
    if traffic.kind == "full_buffer":
        return _FULL_BUFFER_BITS, _FULL_BUFFER_BITS, 0, 0, 0, 0, 0
    rate_bps = traffic.rate_bps or user_class.demand_bps or 0.0
    room_bits = rate_bps * max(traffic.buffer_s, slot_s)
    if traffic.kind == "constant":
        return rate_bps * slot_s, room_bits, 0, 0, 0, 0, 0
    group, extra = traffic.group_frames, traffic.key_frame_ratio - 1
    frame_bits = rate_bps / traffic.frames_per_s * group / (group + extra)
    sigma = float(np.sqrt(np.log1p(traffic.frame_variation**2)))  # Frame sizes are log-normal.
    return 0, room_bits, traffic.frames_per_s * slot_s, group, frame_bits, extra * frame_bits, sigma
