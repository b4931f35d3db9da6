"""A recording's reports, taken as the true channel."""

import numpy as np

from slotwise.cells.stages.validation import to_sinr
from slotwise.numeric import Floats, Ints
from slotwise.radio.units import from_db, to_db
from slotwise_client.channel.source import ChannelState
from slotwise_client.emulator.feedback import cqi_levels
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.uplink.power import PowerControl
from slotwise_client.what_if.stretch import RecordedSlot

_AMPLE_HEADROOM_DB = 40.0


class RecordedChannel:
    """A user's last report holds until its next. `rows` has each call's row."""

    def __init__(self, slots: dict[int, RecordedSlot], rows: Ints, scenario: Scenario) -> None:
        self._slots, self._rows, self._now = slots, rows, 0
        self._band = band = scenario.carrier.resolve()
        self._layer_gains = np.array(scenario.mimo.gains)
        self._power = PowerControl(scenario, 0) if scenario.is_uplink else None
        self._sinr = np.zeros((rows.max() + 1, band.subcarriers), np.float32)
        self._mean_sinr_db = np.zeros(len(self._sinr))
        bits = cqi_levels(band)
        edges = np.concatenate([[0], bits, [2 * bits[-1] - bits[-2]]])
        self._cqi_sinr = 2 ** ((edges[:-1] + edges[1:]) / 2) - 1
        """The middle of the range in which a handset reports each CQI."""

    def renew(self, rows: Ints) -> None:
        self._sinr[rows] = 0

    def step(self) -> ChannelState:
        if (slot := self._slots.get(self._now)) is not None and len(slot.calls):
            sinr, mean_sinr_db = self._true_channel(slot)
            known = slot.calls >= 0
            rows = self._rows[slot.calls[known]]
            self._sinr[rows], self._mean_sinr_db[rows] = sinr[known], mean_sinr_db[known]
        self._now += 1
        return ChannelState(self._sinr.copy(), self._mean_sinr_db.copy())

    def _true_channel(self, slot: RecordedSlot) -> tuple[Floats, Floats]:
        request, band, users = slot.request, self._band, len(slot.calls)
        quantity, report = request.channel.form
        sinr = to_sinr(band, users, quantity, report)
        if quantity == "cqi":
            sinr = self._cqi_sinr[band.model.cqi_sinr.searchsorted(sinr * (1 + 1e-9), "right") - 1]
        gain = self._layer_gains[_per_user(request.rank, users, 1).astype(int) - 1]
        sinr = sinr * (band.gap / gain[:, None])
        if self._power is not None:  # Power control gives the same headroom back from this mean.
            headroom_db = _per_user(request.headroom_db, users, _AMPLE_HEADROOM_DB)
            return sinr * from_db(headroom_db)[:, None] / band.total_width, self._power.mean_sinr_db(
                headroom_db
            )
        sent_db = _per_user(request.mean_sinr_db, users, np.nan) - to_db(gain)
        return sinr, np.where(np.isnan(sent_db), to_db(sinr.mean(axis=1)), sent_db)


def _per_user(sent: Floats | None, users: int, default: float) -> Floats:
    return np.full(users, default, float) if sent is None or not sent.size else sent.ravel().clip(-300, 300)
