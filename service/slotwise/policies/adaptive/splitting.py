"""Holding grants down where whole slots are too coarse for the windows.

On a flat or a wideband report, the highest bidder takes the whole slot, and a window has only so many slots.
Sharing one gives up some diversity, so it is done only where it must be.
"""

import math

import numpy as np

from slotwise.numeric import Floats, Records, inner
from slotwise.policies.adaptive.state import Setting

_GRANTS_A_WINDOW = 3.5  # So that four meet a demand, with half of one to spare.
_NO_LIMIT = 1e60
_USEFUL = 0.75  # About the part of `band_bps` that a grant of the whole band carries.


@inner
def limit_grants(
    users: Records, memories: Records, nows: Records, setting: Setting, enough_bps: Floats
) -> bool:
    """Write what is enough for each user. Says whether anyone is limited."""
    hungry, limited = 0, False
    for row in range(len(users)):
        user = users[row]
        if user.slice != users[0].slice:  # A slice's few users could then not fill its share.
            return False
        hungry += user.competes and user.sendable_bps > user.band_bps and memories[row].parked_slots == 0
    stepped = setting.highest_sinr < np.inf
    if not stepped and 4 * hungry <= setting.window:
        return False
    least = max(1.5 / min(max(hungry, 1), setting.max_grants), 1 / setting.units)  # No block is left idle.
    for row in range(len(users)):
        user, memory, now = users[row], memories[row], nows[row]
        owed_bps, whole_bps = now.demand_bps * setting.window, _USEFUL * user.band_bps
        most_bps = max(owed_bps / _GRANTS_A_WINDOW, least * whole_bps)
        # With no steps, only a flat channel gives a crowd grants so large.
        coarse = memory.channel_bps > owed_bps if stepped else 2 * memory.grant_bps > most_bps
        steady = now.demand_bps > 0 and math.isnan(now.deadline) and not (now.short_queue or now.own_traffic)
        enough_bps[row] = _NO_LIMIT
        if coarse and steady and most_bps < min(whole_bps, user.sendable_bps):
            enough_bps[row], limited = most_bps, True
    return limited
