"""Holding grants down where whole slots are too coarse for the windows.

On a flat or a wideband report the highest bidder takes the whole slot, and a window has only so many slots. In a
crowd of long queues, some guarantees would then wait longer than a window for their turn. Sharing a slot gives up
some diversity, so it is done only in such a crowd.
"""

import numpy as np

from slotwise.numeric import Floats, Records, inner

_GRANTS_A_WINDOW = 4
_SPARE = 1.5  # The grants may add up to this many times `band_bps`, an estimate, so that no block idles.
_NO_LIMIT = 1e60


@inner
def split_slot(flows: Records, window: int, max_grants: int) -> Floats:
    """The most that each flow bids for, or an empty array if nobody is limited. `flows` are `History.users`."""
    slices, has_demand, most = 1, False, 0.0
    for flow in flows:
        slices = max(slices, flow.slice + 1)
    crowd = np.zeros(slices)  # By slice, since a slice's few flows must be able to fill its share.
    for flow in flows:
        if flow.competes and flow.sendable_bps > flow.band_bps:
            crowd[flow.slice] += 1
            has_demand, most = has_demand or flow.demand_bps > 0, max(most, crowd[flow.slice])
    enough_bps = np.empty(len(flows) if has_demand and most * _GRANTS_A_WINDOW > window else 0)
    for row in range(len(enough_bps)):
        flow, count = flows[row], max(crowd[flows[row].slice], 1.0)
        part = max(window / (count * _GRANTS_A_WINDOW), _SPARE / min(count, max_grants))
        is_split = part < 1 and not flow.whole_frames
        enough_bps[row] = max(part * flow.band_bps, _SPARE * flow.demand_bps) if is_split else _NO_LIMIT
    return enough_bps
