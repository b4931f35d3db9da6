import numpy as np
import pytest

from slotwise.allocation import Slot, weighted_rate
from slotwise.radio import Carrier, User

CARRIER = Carrier.nr(100e6, 30e3, direction="uplink")


@pytest.mark.parametrize("headroom_db", [None, 15])
def test_on_a_wide_band_each_user_is_placed_where_its_channel_is_good(headroom_db):
    """Each of 13 users is 15 dB better on 21 PRBs of its own, so giving it just those is a feasible answer."""
    rng = np.random.default_rng(0)
    best = rng.permutation(13).repeat(21)
    sinr_db = 3 + 15 * (best == np.arange(13)[:, None]) + rng.uniform(0, 0.5, (13, 273))
    slot = Slot.of(CARRIER, [User()] * 13, sinr_db=sinr_db, headroom_db=headroom_db and [headroom_db] * 13)
    obvious = slot.allocate(best, CARRIER.unit_power_w * (1 - 1e-12))
    assert weighted_rate(slot).rate_bps.sum() > 0.95 * obvious.rate_bps.sum()
