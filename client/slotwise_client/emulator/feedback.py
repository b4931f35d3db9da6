"""Channel reports: the true channel as the scheduler sees it, which may be late, biased, or CQI and rank."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Ints, Singles
from slotwise.radio import Carrier as Band
from slotwise.radio.channel import subband_widths
from slotwise.radio.units import from_db
from slotwise_client.channel.source import ChannelState
from slotwise_client.emulator.parts import Feedback, Mimo
from slotwise_client.emulator.phy.decoding import threshold_db

_Report = dict[str, NDArray[Any]]
_REFERENCE_BITS = 2000
_ROUNDING = 1 - 1e-6  # Lets a channel that is exactly at a CQI's threshold reach it despite float32 rounding.


class Reporter:
    """Measures the users' channels, and delays their reports. A new user's first report is not delayed.

    A subband's CQI is the highest level that its mean capacity reaches. The reported rank is the one that
    carries the most bits by the same rule over the whole band. The reported channel is that of one layer at
    this rank.
    """

    def __init__(self, feedback: Feedback, band: Band, mimo: Mimo | None = None) -> None:
        self._feedback, self._now = feedback, 0
        self._offset = float(from_db(feedback.offset_db))
        self._over_gap = 1 / band.gap
        self._efficiency, self._levels = band.cqi.efficiency, cqi_levels(band) * _ROUNDING
        self._averaging = None if feedback.subbands is None else _averaging(band, feedback.subbands)
        self._shares = (band.width / band.total_width).astype(np.float32)
        self._layer_gains = np.array((mimo or Mimo()).gains, np.float32)
        self._on_the_way: deque[_Report] = deque(maxlen=feedback.delay_slots + 1)

    def report(self, state: ChannelState, new_rows: Ints) -> _Report:
        """The channel's fields of a slot request, for every row."""
        due = self._now % self._feedback.period_slots == 0
        self._now += 1
        fresh = self._measure(state) if due or len(new_rows) else {}
        if len(new_rows):
            for older in self._on_the_way:
                for name, values in fresh.items():
                    older[name] = older[name].copy()
                    older[name][new_rows] = values[new_rows]
        self._on_the_way.append(fresh if due else self._on_the_way[-1])
        return self._on_the_way[0]

    def _measure(self, state: ChannelState) -> _Report:
        feedback, (sinr, mean_sinr_db) = self._feedback, state
        report: _Report = {}
        if len(self._layer_gains) > 1:
            report["rank"] = rank = self._rank(sinr)
            gain = self._layer_gains[rank - 1]
            sinr, mean_sinr_db = sinr * gain[:, None], mean_sinr_db + 10 * np.log10(gain)
        if feedback.mean_sinr:
            report["mean_sinr_db"] = mean_sinr_db + feedback.offset_db
        if feedback.report == "sinr":
            return report | {"sinr": sinr * self._offset if feedback.offset_db else sinr}
        bits = self._capacity(sinr)
        if self._averaging is not None:
            bits = bits @ self._averaging
        return report | {"cqi": self._levels.searchsorted(bits, side="right").astype(np.uint8)}

    def _capacity(self, sinr: Singles) -> Singles:
        bits: Singles = np.log2(1 + sinr * (self._offset * self._over_gap))
        return bits

    def _rank(self, sinr: Singles) -> Ints:
        bits = self._capacity(self._layer_gains[:, None, None] * sinr) @ self._shares
        a_layer = self._efficiency[self._levels.searchsorted(bits, side="right")]
        rank: Ints = (a_layer.T * np.arange(1, len(bits) + 1)).argmax(axis=1) + 1
        return rank


def cqi_levels(band: Band) -> Floats:
    """The capacity from which each CQI above 0 is reported.

    On the `mcs` link, that is where the BLER is 10%.
    """
    efficiency = band.cqi.efficiency[1:]
    if band.link != "mcs":
        return efficiency
    levels_db = [
        threshold_db(round(bits / code_rate), code_rate, _REFERENCE_BITS)
        for bits, code_rate in zip(efficiency, band.cqi.code_rate[1:], strict=True)
    ]
    return np.log2(1 + from_db(np.array(levels_db)))


def _averaging(band: Band, subbands: int) -> Singles:
    """Subcarriers × subbands: the share of each subband that each subcarrier covers."""
    widths = np.array(subband_widths(band, subbands), float)
    ends, subband_ends = np.cumsum(band.width), np.cumsum(widths)
    overlap = np.minimum.outer(ends, subband_ends) - np.maximum.outer(
        ends - band.width, subband_ends - widths
    )
    shares: Singles = (overlap.clip(0) / widths).astype(np.float32)
    return shares
