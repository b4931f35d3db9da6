"""The calls that a drop offers to its cell. They depend on the seed alone, never on what is admitted."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from slotwise.numeric import Floats, Ints
from slotwise_client.emulator.scenario import Scenario


class Calls(NamedTuple):
    """An entry for each call, in the order of arrival. The scenario's first `users` calls start in slot 0."""

    start: Ints
    end: Ints
    """The first slot without the call."""
    kind: Ints
    """An index into the scenario's classes."""
    row: Ints
    """The call's row of the channel. Calls that overlap in time have different rows."""

    @property
    def rows(self) -> int:
        return int(self.row.max(initial=0)) + 1


def offered_calls(scenario: Scenario, rng: np.random.Generator) -> Calls:
    shares = np.array([each.share for each in scenario.classes])
    shares /= shares.sum()
    start, kind = np.zeros(scenario.users, np.int64), _in_proportion(shares, scenario.users)
    arrivals, slots = scenario.arrivals, scenario.slots
    if arrivals is None:
        return Calls(start, start + slots, kind, np.arange(scenario.users))
    count = rng.poisson(arrivals.calls_per_s * scenario.seconds * (slots - 1))
    start = np.append(start, np.sort(rng.integers(1, max(slots, 2), count)))
    kind = np.append(kind, rng.choice(len(shares), count, p=shares))
    length = rng.exponential(arrivals.mean_call_s / scenario.seconds, len(start)).round().clip(1, slots)
    end = np.minimum(start + length.astype(np.int64), slots)
    return Calls(start, end, kind, free_rows(start, end))


def most_calls_at_once(scenario: Scenario) -> int:
    """A bound on `Calls.rows` that a drop passes less than once in a billion.

    In any slot, the calls that arrived after slot 0 and still last are a Poisson number.
    """
    if scenario.arrivals is None:
        return scenario.users
    lasting_s = min(scenario.arrivals.mean_call_s + scenario.seconds, scenario.slots * scenario.seconds)
    mean = scenario.arrivals.calls_per_s * lasting_s
    return scenario.users + next(
        more for more in itertools.count(int(mean) + 1) if pdtrc(more, mean) * scenario.slots < 1e-9
    )


def _in_proportion(shares: Floats, users: int) -> Ints:
    """Each user's class. The shares are rounded to whole users by the largest remainder method."""
    counts, remainders = np.divmod(shares * users, 1)
    counts[np.argsort(-remainders, kind="stable")[: users - int(counts.sum())]] += 1
    return np.repeat(np.arange(len(shares)), counts.astype(np.int64))


def free_rows(start: Ints, end: Ints) -> Ints:
    rows: list[int] = []
    taken: list[tuple[int, int]] = []  # A heap of (the slot from which it is free, row).
    for first, after in zip(start.tolist(), end.tolist(), strict=True):
        rows.append(heapq.heappop(taken)[1] if taken and taken[0][0] <= first else len(taken))
        heapq.heappush(taken, (after, rows[-1]))
    return np.array(rows, np.int64)
