"""Generated CSI, for trying the replay without a measurement."""

import numpy as np

from slotwise.numeric import Singles
from slotwise_client.channel.fading import correlated_fading

_LEVELS_DB = (24.0, 17.0, 11.0, 6.0)


def generated_csi_db(slots: int, seed: int = 0) -> Singles:
    """Slots × 4 users × 30 subcarriers: an indoor channel sampled each millisecond, with users near and far."""
    rng = np.random.default_rng(seed)
    fading = correlated_fading(len(_LEVELS_DB), np.arange(30, dtype=float) * 312_500, 1e-3, 15.0, 100e-9, rng)
    gain = np.array([next(fading) for _ in range(slots)])
    sinr_db: Singles = (10 * np.log10(gain.clip(1e-6)) + np.array(_LEVELS_DB)[:, None]).astype(np.float32)
    return sinr_db
