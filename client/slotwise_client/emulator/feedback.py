"""What the scheduler is told of the true channel: perhaps late, backed off, or as CQI."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Ints, Singles
from slotwise.radio import Carrier as Band
from slotwise.radio.channel import subband_widths
from slotwise.radio.units import from_db
from slotwise_client.channel.source import ChannelState
from slotwise_client.emulator.scenario import Feedback

_Report = dict[str, NDArray[Any]]
_ROUNDING = 1 - 1e-6  # A channel set exactly on a level reaches it, float32 notwithstanding.


class Reporter:
    """A subband's CQI is the highest level within its mean capacity. A first report is not late."""

    def __init__(self, feedback: Feedback, band: Band) -> None:
        self._feedback = feedback
        self._backoff = float(from_db(-feedback.backoff_db))
        self._over_gap = 1 / band.gap
        self._levels = band.cqi.efficiency[1:] * _ROUNDING
        self._averaging = None if feedback.subbands is None else _averaging(band, feedback.subbands)
        self._on_the_way: deque[_Report] = deque(maxlen=feedback.delay_slots + 1)

    def report(self, state: ChannelState, new_rows: Ints) -> _Report:
        """The channel's fields of a slot request, for every row."""
        fresh = self._measure(state)
        if len(new_rows):
            for older in self._on_the_way:
                for name, values in fresh.items():
                    older[name] = older[name].copy()
                    older[name][new_rows] = values[new_rows]
        self._on_the_way.append(fresh)
        return self._on_the_way[0]

    def _measure(self, state: ChannelState) -> _Report:
        feedback = self._feedback
        report: _Report = (
            {"mean_sinr_db": state.mean_sinr_db - feedback.backoff_db} if feedback.mean_sinr else {}
        )
        if feedback.report == "sinr":
            return report | {"sinr": state.sinr * self._backoff if feedback.backoff_db else state.sinr}
        bits = np.log2(1 + state.sinr * (self._backoff * self._over_gap))
        if self._averaging is not None:
            bits = bits @ self._averaging
        return report | {"cqi": np.searchsorted(self._levels, bits, side="right").astype(np.uint8)}


def _averaging(band: Band, subbands: int) -> Singles:
    """Subcarriers × subbands: the share of each subband that each subcarrier covers."""
    widths = np.array(subband_widths(band, subbands), float)
    ends, subband_ends = np.cumsum(band.width), np.cumsum(widths)
    overlap = np.minimum.outer(ends, subband_ends) - np.maximum.outer(
        ends - band.width, subband_ends - widths
    )
    shares: Singles = (overlap.clip(0) / widths).astype(np.float32)
    return shares
