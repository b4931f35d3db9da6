"""Traffic sources. All the bits that arrive for one flow in one slot count as one packet."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Protocol

import numpy as np

from slotwise.numeric import Floats, Ints
from slotwise_client.emulator.channels import Seed, random_stream
from slotwise_client.emulator.parts import Offer, Traffic
from slotwise_client.emulator.queue_kernels import FULL_BUFFER_BITS
from slotwise_client.emulator.scenario import Scenario

_TALK_SPURT_S = 1.0
_SILENT = (0, 0, 1, 0, 0, 0)
_Packets = Iterator[tuple[float, float]]
"""Each packet's arrival time, in packet intervals from the start of the call, and
its size relative to the mean.
"""


class Source(Protocol):
    """The traffic of every row of `Queues`."""

    def step(self) -> Floats:
        """The bits that each row is offered in the next slot. The caller may write to the array."""

    def renew(self, rows: Ints, kinds: Ints) -> None:
        """New flows take these rows. `kinds` has their indices into the scenario's `offers`."""


TrafficMaker = Callable[[Scenario, int, Seed], Source]
"""Makes the traffic from a scenario, a number of rows and a seed."""


def simulated_traffic(scenario: Scenario, rows: int, seed: Seed) -> Source:
    return Sources(list(scenario.offers.values()), rows, scenario.seconds, random_stream(seed, "traffic"))


class Sources:
    """A traffic source for each row of `Queues`. The offered traffic never depends on what is served."""

    def __init__(self, classes: Sequence[Offer], rows: int, slot_s: float, rng: np.random.Generator) -> None:
        self._classes, self._slot_s, self._rng, self._now = classes, slot_s, rng, 0
        self._by_class = np.array([_parameters(each, slot_s) for each in classes]).T
        self._parameters = np.outer(_SILENT, np.ones(rows))
        self._has_video = any(each.traffic.kind == "video" for each in classes)
        self._frame = np.zeros(rows)
        """Each row's position in its group of pictures, in frames. A frame arrives at each whole number."""
        self._coming: list[tuple[int, int, float, Iterator[tuple[int, float]]]] = []
        """A heap of each row's next packet: its slot, the row, its bits, and the packets after it."""

    def renew(self, rows: Ints, kinds: Ints) -> None:
        """Give these rows to new flows of the classes `kinds`. Each starts at a random point of its cycle."""
        self._parameters[:, rows] = self._by_class[:, kinds]
        self._frame[rows] = self._rng.random(len(rows)) * self._parameters[2, rows]
        renewed = set(rows.tolist())
        self._coming = [each for each in self._coming if each[1] not in renewed]
        for row, kind in zip(rows.tolist(), kinds.tolist(), strict=True):
            if self._classes[kind].traffic.kind in _PATTERNS:
                packets = self._in_slots(self._classes[kind], self._now)
                slot, bits = next(packets)
                self._coming.append((slot, row, bits, packets))
        heapq.heapify(self._coming)

    def step(self) -> Floats:
        """The bits that each row is offered in the next slot."""
        offered: Floats = self._parameters[0].copy()
        if self._has_video:
            self._add_frames(offered)
        while self._coming and self._coming[0][0] <= self._now:
            _, row, bits, packets = self._coming[0]
            offered[row] += bits
            slot, bits = next(packets)
            heapq.heapreplace(self._coming, (slot, row, bits, packets))
        self._now += 1
        return offered

    def _add_frames(self, offered: Floats) -> None:
        before, self._frame = self._frame, self._frame + self._parameters[1]
        frames = np.floor(self._frame) - np.floor(before)
        if np.count_nonzero(frames):
            group, frame_bits, key_extra_bits, sigma = self._parameters[2:]
            mean_bits = frames * frame_bits + (self._frame // group - before // group) * key_extra_bits
            offered += mean_bits * np.exp(sigma * self._rng.standard_normal(len(frames)) - sigma**2 / 2)

    def _in_slots(self, offer: Offer, first_slot: int) -> Iterator[tuple[int, float]]:
        traffic = offer.traffic
        slots, bits = (
            1 / (traffic.packets_per_s * self._slot_s),
            offer.offered_bps / traffic.packets_per_s,
        )
        for when, size in _PATTERNS[traffic.kind](traffic, self._rng):
            yield first_slot + int(when * slots), size * bits


def _parameters(offer: Offer, slot_s: float) -> tuple[float, ...]:
    """A source's parameters.

    In order: the constant bits per slot, the frames per slot, the frames per group of pictures, a frame's
    mean bits, a key frame's extra bits, and the deviation of the logarithm of a frame's size.
    """
    traffic, rate_bps = offer.traffic, offer.offered_bps
    if traffic.kind != "video":
        steady_bits = {"full_buffer": FULL_BUFFER_BITS, "constant": rate_bps * slot_s}.get(traffic.kind, 0)
        return steady_bits, *_SILENT[1:]
    group, extra = traffic.group_frames, traffic.key_frame_ratio - 1
    frame_bits = rate_bps / traffic.packets_per_s * group / (group + extra)
    return 0, traffic.packets_per_s * slot_s, group, frame_bits, extra * frame_bits, traffic.size_sigma


def _voice(traffic: Traffic, rng: np.random.Generator) -> _Packets:
    """Talk spurts and silences of exponential length."""
    spurt = _TALK_SPURT_S * traffic.packets_per_s
    silence, phase = spurt * (1 / traffic.activity - 1), rng.random()
    start = 0.0 if rng.random() < traffic.activity else rng.exponential(silence)
    while True:
        end = start + rng.exponential(spurt)
        for tick in range(math.ceil(start - phase), math.ceil(end - phase)):
            yield tick + phase, 1.0
        start = end + rng.exponential(silence)


def _xr(traffic: Traffic, rng: np.random.Generator) -> _Packets:
    """Frames at a steady rate, each early or late by up to twice the jitter."""
    jitter, sigma = traffic.jitter_s * traffic.packets_per_s, traffic.size_sigma
    for tick in count(rng.random()):
        if traffic.distribution == "truncated_gaussian":
            yield tick + _truncated(rng, jitter, 2 * jitter), 1 + _truncated(rng, traffic.variation, 0.5)
        else:
            offset, size = rng.standard_normal(2).tolist()
            yield tick + jitter * min(max(offset, -2), 2), math.exp(sigma * size - sigma**2 / 2)


def _truncated(rng: np.random.Generator, deviation: float, bound: float) -> float:
    """A Gaussian of mean 0, drawn again until it is within ± `bound`."""
    while abs(value := rng.normal(0, deviation)) > bound:
        pass
    return value


def _bursts(_: Traffic, rng: np.random.Generator) -> _Packets:
    """Packets of equal size that arrive as a Poisson process."""
    when = 0.0
    while True:
        when += rng.exponential()
        yield when, 1.0


_PATTERNS: dict[str, Callable[[Traffic, np.random.Generator], _Packets]] = {
    "voice": _voice,
    "xr": _xr,
    "bursts": _bursts,
}
