"""Setting a search for grants up: who bids, how much, and in what order."""

import numpy as np

from slotwise.allocation.bidding import Bidding, tie_broken
from slotwise.allocation.outcome import CLOSE, Band, top_level
from slotwise.allocation.pieces import aim_at_next_piece, piece_size, take_pieces, worth_between
from slotwise.allocation.records import as_int64
from slotwise.allocation.sorting import falling_key, sort_indices
from slotwise.numeric import Ints, Record, Records, inner
from slotwise.radio.mcs_table import McsTable, sinr_bin_at

_SIZE_STEP = 0.04  # The most that one transport block size is above the one before it, as a part.


@inner
def rank_bidders(users: Records, band: Band, table: McsTable, bidding: Bidding) -> Ints:
    """Fill in each user's `BIDDER` record. Returns the rows that can be served, the highest bidder first.

    A grant's share of the band is one block, or its share of the control channel if that is short. Users are ranked
    by what they would pay for a share, over its width, so a short queue counts for less if its DCI costs more.

    A short queue that is due bids as if it filled its share. It also gets a `keep_bonus`, without which a large
    grant would take its units whenever they happened to lift that grant to its next size.
    """
    order, count, cces = np.empty(len(users), np.int64), as_int64(0), 0
    total = block = highest = 0.0
    for width in band.free:
        total, block = total + width, max(block, width)
    for row in range(len(users)):
        user, price, wanted_bps = users[row], bidding.prices[row], np.inf
        user.worth = user.carried = user.width = user.tried_at = user.priced_at = user.pieces = 0
        if len(band.backlog_bps):
            price, wanted_bps = tie_broken(price, band.backlog_bps[row]), band.backlog_bps[row]
        if len(bidding.enough_bps):
            wanted_bps = min(wanted_bps, bidding.enough_bps[row])
        user.price, user.queue = price, min(wanted_bps * (1 - CLOSE) / table.bps, 1e300)
        if user.price > 0 and user.queue > 0:
            best = 0
            # A float's bits are in the order of its values, and compare in SIMD.
            for unit in range(len(band.free)):
                best = max(
                    best, int(np.float64(band.sinr[row, unit]).view(np.int64)) if band.free[unit] else 0
                )
            sinr_bin = sinr_bin_at(table.bins, table.first_bin, np.int64(best).view(np.float64))
            user.layers = band.rank[row] if len(band.rank) else 1
            user.slice = bidding.slice[row] if len(bidding.slice) else 0
            user.top_level, user.cces = top_level(band, row), band.aggregation_level[row]
            top_sinr = table.levels[user.top_level].threshold
            user.top_rate = table.bins[sinr_bin_at(table.bins, table.first_bin, top_sinr)].rate
            user.peak = min(table.bins[sinr_bin].rate, user.top_rate) * user.layers
            if user.peak > 0 and band.max_grants > 0 and user.cces <= band.cces:
                order[count], highest, count = row, max(highest, price), count + 1
                cces += user.cces
    for place in range(count):
        row = order[place]
        user = users[row]
        user.price, user.queue, user.keep_bonus = max(user.price / highest, 1e-25), max(user.queue, 1e-3), 1.0
        is_urgent = len(bidding.urgent) == 0 or bidding.urgent[row]
        user.usable_width = np.inf if is_urgent else user.queue / user.peak
        share = max(block, total / band.max_grants if count > band.max_grants else 0.0)
        share = max(share, total * user.cces / band.cces if cces > band.cces else 0.0)
        filled, step = user.peak * share, user.peak * total * _SIZE_STEP if table.transport_blocks else 0.0
        user.total_queue, user.fills_band = user.queue, user.queue >= user.peak * total
        if len(bidding.first_piece) and bidding.first_piece[row + 1] - bidding.first_piece[row] > 1:
            pieces = bidding.pieces[bidding.first_piece[row] : bidding.first_piece[row + 1]]
            take_pieces(user, pieces, 1 / highest, (1 - CLOSE) / table.bps, 4 * user.peak * total)
            worth = _open_with_pieces(user, block, filled, step)
        else:
            if len(bidding.due) == 0 or bidding.due[row]:
                user.price *= max(filled / user.queue, 1.0)
                user.keep_bonus = _keep_bonus(user.queue, filled, step)
            worth, user.lowest_price = user.price * min(filled, user.queue), user.price
            user.peak = user.price * min(user.peak, user.queue)
        order[place] = falling_key(worth / share, row)
    sort_indices(order, count)
    return order[:count]


@inner
def _keep_bonus(queue: float, filled: float, step: float) -> float:
    return 1 + step / max(filled, queue) if queue < max(filled, step) else 1.0


@inner
def _open_with_pieces(user: Record, block: float, filled: float, step: float) -> float:
    """Raise the first piece that is due as a lone short queue would be. Returns the worth of the user's share."""
    user.best_rate, user.block, user.tie = user.peak, user.peak * block, 0.0
    if user.due_piece >= 0:
        size = piece_size(user, user.due_piece)
        user.piece_price[user.due_piece] *= max(filled / size, 1.0) * _keep_bonus(size, filled, step)
    aim_at_next_piece(user)
    return worth_between(user, 0.0, filled)
