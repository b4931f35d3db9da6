"""A handset's open-loop power control (TS 38.213 7.1.1), and the channel that the base station measures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Ints
from slotwise.radio.units import from_db, to_db
from slotwise_client.channel.source import ChannelState
from slotwise_client.emulator.feedback import Reporter
from slotwise_client.emulator.scenario import Scenario

_P0_HZ = 180e3


class PowerControl:
    """On M PRBs a handset sends min(Pmax, P0 + 10 log10(2^μ M) + α × path loss) dBm.

    A `ChannelState` has the SINRs with Pmax spread evenly over the carrier, which gives the path loss.
    """

    def __init__(self, scenario: Scenario, rows: int) -> None:
        band, uplink = scenario.carrier.resolve(), scenario.uplink
        self._prbs, self._alpha, self._even_snr_db = band.total_width, uplink.alpha, to_db(scenario.even_snr)
        self._lossless_headroom_db = uplink.max_power_dbm - uplink.p0_dbm - to_db(band.subcarrier_hz / _P0_HZ)
        self.even_w = float(from_db(uplink.max_power_dbm - 30)) / self._prbs
        self.headroom_db: Floats = np.zeros(rows)
        """Each row's true headroom, for a grant of one PRB."""
        ahead = max(uplink.lead_slots(scenario.tdd))
        feedback = scenario.feedback.model_copy(update={"delay_slots": scenario.feedback.delay_slots + ahead})
        self._reporter = Reporter(feedback, band, scenario.mimo)

    def report(self, state: ChannelState, new_rows: Ints) -> dict[str, NDArray[Any]]:
        """Follow the path loss. Return the channel's fields of a request, which are at each PRB's usual power."""
        self.headroom_db = self._lossless_headroom_db - self._alpha * (self._even_snr_db - state.mean_sinr_db)
        usual_db = to_db(self._prbs) - self.headroom_db
        sinr = state.sinr * from_db(usual_db).astype(np.float32)[:, None]
        return self._reporter.report(ChannelState(sinr, state.mean_sinr_db + usual_db), new_rows)

    def mean_sinr_db(self, headroom_db: Floats) -> Floats:
        """The channel at which a handset has this headroom."""
        return np.asarray(self._even_snr_db - (self._lossless_headroom_db - headroom_db) / (self._alpha or 1))

    def prb_power(self, rows: Ints, prbs: Ints) -> Floats:
        """The power on each PRB of these rows' grants, over `even_w`."""
        return np.asarray(self._prbs / np.maximum(from_db(self.headroom_db[rows]), prbs))
