"""The `Channel` protocol, and a channel that multiplies a slowly changing mean SINR by fast fading."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from slotwise.numeric import Floats, Ints, Singles
from slotwise.radio.units import from_db


class ChannelState(NamedTuple):
    sinr: Singles
    """The linear SINR with the power spread evenly, as users × subcarriers.

    The carrier's SNR gap is not applied.
    """
    mean_sinr_db: Floats
    """Each user's SINR without fast fading."""


class Channel(Protocol):
    def step(self) -> ChannelState:
        """The channel in the next slot. The arrays are new, so the caller may keep them."""

    def renew(self, rows: Ints) -> None:
        """New users take these rows."""


class Levels(Protocol):
    """The slow part of a channel."""

    def step(self) -> Floats:
        """Each user's mean SINR in the next slot, in dB."""

    def renew(self, rows: Ints) -> None:
        """New users take these rows."""


class FadedChannel:
    def __init__(self, levels: Levels, fading: Iterator[Singles]) -> None:
        self._levels, self._fading = levels, fading

    def step(self) -> ChannelState:
        mean_sinr_db, sinr = self._levels.step(), next(self._fading)
        sinr *= from_db(mean_sinr_db).astype(np.float32)[:, None]
        return ChannelState(sinr, mean_sinr_db)

    def renew(self, rows: Ints) -> None:
        self._levels.renew(rows)
