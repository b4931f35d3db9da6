"""The stage that follows each user's channel, and turns its report into the SINRs to count on."""

import math

import numpy as np

from slotwise.cells.state.records import CellArrays
from slotwise.numeric import Floats, Ints, Records, compiled, inlined, inner, ln_1p
from slotwise.radio.outer_loop import LEAP, adapt_report, start_loops

_SMOOTHING_SLOTS = 48  # For each unit of scatter. Flat Rayleigh fading has a scatter of about 0.5.
_DB = 10 / math.log(10)


@compiled
def adapt_links(
    arrays: CellArrays,
    columns: Ints,
    sinr: Floats,
    mean_sinr_db: Floats,
    rank: Ints,
    headroom: Floats,
    short_slot: bool,
    views: Records,
) -> None:
    """Adapt `sinr` in place, and write each user's channel into the `FLOW_VIEW` of each of its flows.

    `competes` there says only that the channel can carry something. `mean_sinr_db`, `rank` and
    `headroom` may be empty.
    """
    users, cell, means = arrays.users, arrays.parameters[0], np.empty(len(columns))
    for row in range(len(columns)):
        means[row] = _mean(sinr, row)
    _follow_channels(users, arrays.flows, columns, cell.gap, means, mean_sinr_db)
    start_loops(users, columns)
    first = 0
    for row in range(len(columns)):
        user, peak_sinr, unit = users[columns[row]], cell.peak_sinr, 0
        while unit < sinr.shape[1] and sinr[row, unit] < cell.usable_sinr:
            unit += 1
        layers, reported_sinr = rank[row] if len(rank) else 1, cell.gap * means[row]
        if user.target_bler > 0:
            adapt_report(user, sinr, row, means[row], cell.usable_sinr, layers, short_slot)
            means[row], peak_sinr = _mean(sinr, row), min(peak_sinr, cell.needed_sinr[user.highest_mcs])
        nats = ln_1p(min(max(means[row], cell.usable_sinr), peak_sinr))
        if len(headroom) and headroom[row] < cell.units:  # Its power may cover only a part of the band.
            spread = means[row] * headroom[row] / cell.units
            nats = ln_1p(min(max(spread, cell.usable_sinr), peak_sinr)) * min(spread / cell.usable_sinr, 1.0)
            unit = unit if means[row] * headroom[row] >= cell.usable_sinr else sinr.shape[1]
        sinr_db = mean_sinr_db[row] if len(mean_sinr_db) else _DB * math.log(max(user.mean_sinr, 1e-30))
        for place in range(first, first + user.flows):
            view = views[place]
            view.competes, view.mean_sinr_db = unit < sinr.shape[1], sinr_db
            view.band_bps, view.reported_sinr = cell.band_bps_per_nat * nats * layers, reported_sinr
        first += user.flows


@inlined
def _mean(sinr: Floats, row: int) -> float:
    total = 0.0
    for unit in range(sinr.shape[1]):
        total += sinr[row, unit]
    return float(total / sinr.shape[1])


@inner
def _follow_channels(
    users: Records, flows: Records, columns: Ints, gap: float, means: Floats, sent_db: Floats
) -> None:
    """Move the estimate of each user's mean SINR toward its mean over the band, unless one is sent.

    The more these means scatter, the more slots are averaged: a wide band needs two, a flat fading one dozens.
    """
    scatter = 0.0
    for row in range(len(columns)):
        user, mean = users[columns[row]], gap * means[row]
        if not user.mean_sinr * LEAP >= mean:  # It is new, or back from a dead spot.
            user.mean_sinr = mean
        elif mean > 0:
            scatter += ((mean - user.mean_sinr) / (mean + user.mean_sinr)) ** 2 / len(columns)
    slots = 1 + _SMOOTHING_SLOTS * math.sqrt(scatter)
    for row in range(len(columns)):
        user = users[columns[row]]
        if len(sent_db):
            user.mean_sinr = math.exp(sent_db[row] / _DB)
        else:
            user.mean_sinr += (gap * means[row] - user.mean_sinr) / min(flows[user.flow].age_slots + 1, slots)
