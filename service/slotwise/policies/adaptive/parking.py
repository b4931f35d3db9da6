"""Choosing the guarantees to keep, when not all of them fit."""

import math

import numpy as np

from slotwise.allocation.sorting import falling_key, sort_indices
from slotwise.numeric import Floats, Ints, Record, Records, inlined, inner
from slotwise.policies.adaptive.state import KEPT, NO_SIGNAL, OVERLOAD, PRICED_OUT, TOO_COSTLY

_DEDICATED, _MIN, _MAX = range(3)
_TURN_HORIZONS = 16  # The memory of `parked_share`. Turns are slow, as each swap costs a window of outage.
_ROOMY = 0.85  # The highest load at which a flow is priced out. A fuller cell needs its outage for overload.


@inner
def park(
    flows: Records, memories: Records, terms: Records, shares: Floats, cell: Record, setting: Record
) -> float:
    """Keep guarantees in the order of their weight over their cost, while they fit. Returns the load.

    `shares` are the slices'. A slice holds as much of its minimum as it uses, whatever its guarantees need.
    """
    order, count = np.empty(len(flows), np.int64), np.int64(0)
    load, held, total, room = np.zeros(len(shares)), np.zeros(len(shares)), 0.0, 1 - setting.reserve
    for row in range(len(flows)):
        flow, memory, own = flows[row], memories[row], terms[row]
        held[flow.slice] += memory.granted_bps / memory.channel_bps * cell.spent_slots / cell.carried
        is_parked = int(memory.parked != KEPT)
        memory.parked_share += (is_parked - memory.parked_share) / (_TURN_HORIZONS * setting.horizon)
        if own.demand_bps == 0:
            memory.parked = KEPT
        elif own.short and flow.sendable_bps > 0 and not flow.competes:
            memory.parked = NO_SIGNAL
        else:  # A flow that has been parked for long gets ahead of an equal one, so they take turns.
            handicap = math.exp(setting.hysteresis * (is_parked + own.short - 4 * memory.parked_share))
            # A stale backlog would have to be cleared first, which a full cell has no room for.
            handicap *= min(max(flow.head_delay_s / flow.delay_budget_s, 1.0), 2.0)
            order[count] = falling_key(min(own.weight / max(own.cost * handicap, 1e-30), 1e30), row)
            count += 1
    sort_indices(order, int(count))
    for index in range(len(held)):
        held[index] = max(min(held[index], shares[index, _MIN]), shares[index, _DEDICATED])
        total += held[index]
    for place in range(count):
        memory, own, index = memories[order[place]], terms[order[place]], flows[order[place]].slice
        wanted = load[index] + own.cost / room
        more = max(wanted - max(held[index], load[index]), 0.0)
        if wanted <= shares[index, _MIN] or (
            wanted <= shares[index, _MAX] and (total + more <= 1 or not more)
        ):
            load[index], total = wanted, total + more
            memory.parked = PRICED_OUT if memory.parked == PRICED_OUT else KEPT
        else:
            if memory.parked == KEPT:  # It is not made to pay for what its guarantee was given.
                memory.granted_bps = min(
                    memory.granted_bps, memory.channel_bps * own.weight * cell.fair_share
                )
            memory.parked = TOO_COSTLY if own.cost > 1 else OVERLOAD
    _price_out(order[:count], flows, memories, terms, cell, total * room, setting)
    return float(total * room)


@inlined
def _price_out(
    order: Ints, flows: Records, memories: Records, terms: Records, cell: Record, load: float, setting: Record
) -> None:
    """Park flows in bad spots whose demands cost the others more than `max_price` times their weight.

    This trades outage for utility, so it is done only while `max_outage` has room for it.
    """
    allowed, parked, recently_parked, mean_bit_cost = setting.max_outage * len(order), 0, 0.0, 0.0
    for row in order:
        recently_parked += memories[row].parked_share
        mean_bit_cost += 1 / memories[row].channel_bps / len(order)
    for place in range(len(order) - 1, -1, -1):
        memory, own = memories[order[place]], terms[order[place]]
        if memory.parked == KEPT or memory.parked == PRICED_OUT:
            ease = 1 - setting.hysteresis * (memory.parked == PRICED_OUT)
            is_dear = cell.going_bid * own.cost > ease * setting.max_price * own.weight
            in_bad_spot = not flows[order[place]].short_queue and memory.channel_bps * mean_bit_cost < 0.5
            has_room = parked + 0.5 <= allowed and recently_parked * ease < 0.8 * allowed and load < _ROOMY
            is_known = cell.measured_slots >= 16
            memory.parked = PRICED_OUT if is_dear and in_bad_spot and has_room and is_known else KEPT
        parked += memory.parked != KEPT
