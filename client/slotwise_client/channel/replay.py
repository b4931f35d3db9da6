"""Plays measurements as channels. A recording starts again when it ends."""

from collections.abc import Sequence

import numpy as np

from slotwise.numeric import Floats, Ints, Singles
from slotwise.radio.units import to_db
from slotwise_client.channel.source import ChannelState

# A value holds for at most this many of the log's median intervals. A longer gap is cut short.
_LONGEST_HOLD = 5


class ReplayedCsi:
    """Plays recorded CSI. If there are more rows than recorded users, the users are reused at other times."""

    def __init__(self, sinr: Singles, rows: int, start: float) -> None:
        """`start` is where to begin, as a share of the recording's length."""
        slots, users, _ = sinr.shape
        copy, self._user = np.divmod(np.arange(rows), users)
        self._sinr, self._slot = sinr, ((start + copy / (copy[-1] + 1)) * slots).astype(np.int64)

    def step(self) -> ChannelState:
        sinr = self._sinr[self._slot % len(self._sinr), self._user]
        self._slot += 1
        return ChannelState(sinr, to_db(sinr.mean(axis=1, dtype=float)))

    def renew(self, rows: Ints) -> None:
        """Nothing changes: a new user continues its row's recording."""


class Timeline:
    """A log as a level in time: a value holds until the next, and values with one timestamp are averaged.

    Long gaps are cut short. The logs of several users follow one another.
    """

    def __init__(self, series: Sequence[tuple[Floats, Floats]]) -> None:
        """`series` has a pair of arrays for each user: the times in seconds, and the levels in dB."""
        holds_s, levels_db = [], []
        for time_s, level_db in series:
            distinct_s, index = np.unique(time_s, return_inverse=True)
            gaps_s = np.diff(distinct_s)
            usual_s = float(np.median(gaps_s)) if len(gaps_s) else 1.0
            holds_s.append(np.append(np.minimum(gaps_s, _LONGEST_HOLD * usual_s), usual_s))
            levels_db.append(np.bincount(index, level_db) / np.bincount(index))
        self._ends_s, self._levels_db = np.cumsum(np.concatenate(holds_s)), np.concatenate(levels_db)
        self.length_s = float(self._ends_s[-1])

    def at(self, time_s: Floats) -> Floats:
        return self._levels_db[np.searchsorted(self._ends_s, time_s % self.length_s, side="right")]


class ReplayedLevels:
    """Each user's mean SINR follows the log in real time, starting at a random moment of it."""

    def __init__(self, timeline: Timeline, rows: int, slot_s: float, rng: np.random.Generator) -> None:
        self._timeline, self._slot_s, self._rng = timeline, slot_s, rng
        self._time_s = rng.uniform(0, timeline.length_s, rows)

    def step(self) -> Floats:
        self._time_s += self._slot_s
        return self._timeline.at(self._time_s)

    def renew(self, rows: Ints) -> None:
        self._time_s[rows] = self._rng.uniform(0, self._timeline.length_s, len(rows))
