"""Choosing the users of an uplink slot, as if each could have the run where its channel is best.

At a given price for a PRB, each user wants the width at which it gains most, and those who gain most for their
share of the control channel are chosen. The price is the one at which they just fill the band.
"""

import math

import numpy as np

from slotwise.allocation.records import as_int64, worth_of
from slotwise.allocation.sorting import falling_key, sort_indices
from slotwise.allocation.uplink.runs import Layout, best_window, next_width, sum_logs
from slotwise.numeric import Floats, Ints, inner
from slotwise.radio.mcs_table import sinr_bin_at

_HALVINGS = 12  # Of the range of the price's logarithm.
_MOST_WIDTHS = 48  # More than `next_width` gives on the widest carrier.


@inner
def choose_users(state: Layout, order: Ints, band: int, wanted: Ints) -> tuple[Ints, float]:
    """Returns the chosen rows, dearest PRBs first, and the price. Writes each one's `wanted` width."""
    widths, count = np.zeros(_MOST_WIDTHS, np.int64), 0
    width = next_width(state.allowed, 0, band)
    while width:
        widths[count], count = width, count + 1
        width = next_width(state.allowed, width, band)
    worths, tried = np.empty((len(order), count)), np.zeros(len(order), np.int64)
    low, high, sums = np.inf, 1e-300, np.empty(len(state.owner) + 1, np.int64)
    for place in range(len(order)):
        sum_logs(state, order[place], sums)
        tried[place] = _best_worths(state, order[place], sums, widths[:count], worths[place])
        if tried[place]:
            low, high = min(low, worths[place, 0] / band), max(high, worths[place, 0])
    keys, low = np.empty(len(order), np.int64), max(min(low, high) / band, 1e-300)
    chosen = 0
    for halving in range(_HALVINGS + 1):
        price = math.sqrt(low) * math.sqrt(high) if halving < _HALVINGS else low
        chosen, demand = _choose_at(state, order, widths, worths, tried, price, wanted, keys)
        low, high = (price, high) if demand >= band else (low, price)
    for place in range(chosen):
        row = keys[place]
        keys[place] = falling_key(state.users[row].worth / wanted[row], row)
    for row in order:
        state.users[row].worth = 0.0
    sort_indices(keys, chosen)
    return keys[:chosen], low


@inner
def _best_worths(state: Layout, row: int, sums: Ints, widths: Ints, worths: Floats) -> int:
    """Write the user's worth at each width, up to the one that drains its queue. Returns how many there are."""
    user = state.users[row]
    for place in range(len(widths)):
        _, mean = best_window(sums, as_int64(0), len(state.owner), widths[place])
        sinr = mean * min(state.headroom[row] / widths[place], 1.0)
        rate = min(state.bins[sinr_bin_at(state.bins, state.first_bin, sinr)].rate, user.top_rate)
        size = rate * user.layers * widths[place]
        worths[place] = worth_of(user, size)
        if size == 0 or size >= user.total_queue:
            return place + int(size > 0)
    return len(widths)


@inner
def _choose_at(
    state: Layout,
    order: Ints,
    widths: Ints,
    worths: Floats,
    tried: Ints,
    price: float,
    wanted: Ints,
    keys: Ints,
) -> tuple[int, int]:
    """Put the chosen rows in `keys`, and each one's worth in its record. Returns their number and their width."""
    search, count = state.search[0], np.int64(0)
    for place in range(len(order)):
        row, gain = order[place], 0.0
        user = state.users[row]
        for step in range(tried[place]):
            if worths[place, step] - price * widths[step] > gain:
                gain = worths[place, step] - price * widths[step]
                wanted[row], user.worth = widths[step], worths[place, step]
        if gain > 0:
            share = max(1 / search.max_grants, user.cces / search.spare_cces)
            keys[count], count = falling_key(gain / share, row), count + 1
    sort_indices(keys, int(count))
    chosen, demand, cces = 0, 0, 0
    for place in range(count):
        row = keys[place]
        if chosen < search.max_grants and cces + state.users[row].cces <= search.spare_cces:
            keys[chosen], chosen = row, chosen + 1
            demand, cces = demand + wanted[row], cces + state.users[row].cces
    return chosen, demand
