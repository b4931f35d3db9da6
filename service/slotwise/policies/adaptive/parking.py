"""Choosing the guarantees to keep, when not all of them fit."""

import numpy as np

from slotwise.allocation.downlink.sorting import falling_key, sort_indices
from slotwise.numeric import Floats, Record, Records, inner
from slotwise.policies.adaptive.state import KEPT, NO_SIGNAL, OVERLOAD, PRICED_OUT, TOO_COSTLY


@inner
def park(
    flows: Records, memories: Records, terms: Records, slice_shares: Floats, cell: Record, setting: Record
) -> None:
    """Keep guarantees in the order of their weight over their cost, for as long as they fit."""
    order, count, load = np.empty(len(flows), np.int64), np.int64(0), np.zeros(len(slice_shares))
    held, spent = np.zeros(len(slice_shares)), 0.0
    for row in range(len(flows)):
        flow, memory, own = flows[row], memories[row], terms[row]
        held[flow.slice] += memory.granted_bps / memory.channel_bps * cell.spent_slots / cell.carried
        memory.parked_share += ((memory.parked != KEPT) - memory.parked_share) / (16 * setting.horizon)
        spent += memory.parked_share
        if own.demand_bps == 0:
            memory.parked = KEPT
        elif not flow.competes and flow.sendable_bps > 0 and own.short:
            memory.parked = NO_SIGNAL
        else:
            bias = 1 + setting.hysteresis * (setting.turns * (1 - memory.parked_share) + (memory.parked != KEPT))
            order[count] = falling_key(min(own.weight / max(own.cost * bias, 1e-30), 1e30), row)
            count += 1
    sort_indices(order, int(count))
    total = 0.0
    for index in range(len(held)):
        held[index] = max(min(held[index], slice_shares[index, 1]), slice_shares[index, 0])
        total += held[index]
    for place in range(count):
        row = order[place]
        memory, own, index = memories[row], terms[row], flows[row].slice
        room = setting.fill - setting.back * (memory.parked != KEPT)
        wanted = load[index] + own.cost / room
        more = max(wanted - max(held[index], load[index]), 0.0)
        fits = wanted <= slice_shares[index, 2] and (wanted <= slice_shares[index, 1] or total + more <= 1)
        if own.cost == 0 or fits:
            memory.parked = KEPT
            wanted = load[index] + own.cost / setting.fill
            total += max(wanted - max(held[index], load[index]), 0.0)
            load[index] = wanted
        else:
            if memory.parked == KEPT:
                memory.granted_bps = min(memory.granted_bps, memory.channel_bps * own.weight / cell.going_bid)
            memory.parked = TOO_COSTLY if own.cost > 1 else OVERLOAD
