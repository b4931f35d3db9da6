"""From flows' prices to what their user bids for, and from a user's block back to its flows' bytes.

`flows` are `History.users`. A user's flows are next to each other there.
"""

import math
from typing import NamedTuple

import numpy as np

from slotwise.allocation.bidding import PIECE, tie_broken
from slotwise.numeric import Bools, Floats, Ints, Owners, Record, Records, compiled, inlined, inner
from slotwise.radio.curves import Curves, utility_at

_ROUNDING = 1e-6  # Of a byte.


class Quotas(NamedTuple):
    """A value for each flow in each array, or none."""

    most_bps: Floats
    """It bids for no more than this."""
    owed_bps: Floats
    """So much of that is owed to its slice, and is bid for at `owed_price`."""
    owed_price: Floats


class UserBids(NamedTuple):
    """The flows' bids summed up, with a value for each user, as `Slot` and `Bidding` take them."""

    prices: Floats
    backlog_bps: Floats
    enough_bps: Floats
    due: Bools
    urgent: Bools
    slice: Ints
    first_piece: Ints
    pieces: Records


@compiled
def bid_for_flows(
    flows: Records, prices: Floats, quotas: Quotas, users: int, slot_s: float
) -> tuple[Floats, Floats, Floats, Bools, Bools, Ints, Ints, Records]:
    """Each user's queues in whole bytes, dearest first, as far as its own cap allows.

    Returns the fields of `UserBids`, since a plain tuple leaves compiled code several times sooner.
    """
    bids = UserBids(
        np.zeros(users),
        np.zeros(users),
        np.zeros(users),
        np.zeros(users, np.bool_),
        np.zeros(users, np.bool_),
        np.zeros(users, np.int64),
        np.zeros(users + 1, np.int64),
        np.empty(2 * len(flows), PIECE),
    )
    byte_bps, count = 8 / slot_s, 0
    for row in range(len(flows)):
        flow, user = flows[row], flows[row].user
        sendable_bps = _whole_bytes(min(flow.sendable_bps, 1e60) / byte_bps) * byte_bps
        bps = min(sendable_bps, quotas.most_bps[row]) if len(quotas.most_bps) else sendable_bps
        owed_bps = min(bps, quotas.owed_bps[row]) if len(quotas.owed_bps) else 0.0
        if prices[row] > 0 and bps > 0:
            for part in range(2):
                part_bps = bps - owed_bps if part else owed_bps
                if part_bps > _ROUNDING * byte_bps:
                    piece, price = bids.pieces[count], prices[row] if part else quotas.owed_price[row]
                    piece.price, piece.bps, piece.row = tie_broken(price, sendable_bps), part_bps, row
                    piece.due = flow.due and part_bps == bps
                    bids.prices[user] = max(bids.prices[user], price)
                    _sink(bids.pieces, bids.first_piece[user], count)
                    count += 1
            bids.backlog_bps[user] += sendable_bps
            bids.due[user] |= flow.due
            bids.urgent[user] |= flow.urgent
        bids.slice[user] = flow.slice
        if row == len(flows) - 1 or flows[row + 1].user != user:
            allowed_bps = math.floor(min(flow.user_allowance_bps / byte_bps, 2.0**60)) * byte_bps
            for place in range(bids.first_piece[user], count):
                piece = bids.pieces[place]
                piece.bps = min(piece.bps, allowed_bps - bids.enough_bps[user])
                bids.enough_bps[user] += piece.bps
                count -= piece.bps <= 0
            bids.backlog_bps[user], bids.first_piece[user + 1] = (
                min(bids.backlog_bps[user], allowed_bps),
                count,
            )
    return bids[:]


@inlined
def _whole_bytes(amount: float) -> float:
    return float(np.ceil(amount * (1 - 1e-12)))


@inlined
def _sink(pieces: Records, first: int, place: int) -> None:
    """Move the piece at `place` back, behind the last one from `first` on that is no cheaper."""
    while place > first and pieces[place - 1].price < pieces[place].price:
        one, other = pieces[place - 1], pieces[place]
        one.price, other.price, one.bps, other.bps = other.price, one.price, other.bps, one.bps
        one.row, other.row, one.due, other.due = other.row, one.row, other.due, one.due
        place -= 1


@compiled
def multiplex(
    flows: Records,
    curves: Curves,
    pieces: Records,
    first_piece: Ints,
    blocks: Records,
    slot_s: float,
    owner: Owners,
    rate_bps: Floats,
) -> tuple[Floats, Owners, Ints, float]:
    """Share each user's grant out, and set its `rate_bps` to its flows' sum. `blocks` are empty under `cqi`.

    The flows get what they bid for, dearest first. Any room that is left is filled from what they may send, and
    then from what their caps hold back, as in `fill_blocks`. Returns the flows' rates, an `owner` that splits
    each grant among them, a row of [user, flow, bytes] for each flow that gets any, and the utility.
    """
    flow_bps, flow_owner = np.zeros(len(flows)), np.full(len(owner), -1, np.int32)
    taken, sent, count, byte_bps = np.zeros(len(flows)), np.empty((len(flows), 3), np.int64), 0, 8 / slot_s
    for user in range(len(rate_bps)):
        if rate_bps[user] == 0:
            continue
        room = blocks[user]["bits"] // 8 if len(blocks) else rate_bps[user] / byte_bps
        left, first = np.floor(room + _ROUNDING), count
        for stage in range(3):
            for piece in pieces[first_piece[user] : first_piece[user + 1]]:
                more = min(_wanted_bytes(piece, flows[piece.row], taken[piece.row], byte_bps, stage), left)
                if more > 0 and taken[piece.row] == 0:
                    sent[count, 0], sent[count, 1], count = user, piece.row, count + 1
                taken[piece.row] += more
                left -= more
        rate_bps[user] = 0.0
        for place in range(first, count):
            row = sent[place, 1]
            sent[place, 2], flow_bps[row] = taken[row], min(taken[row] * byte_bps, flows[row].backlog_bps)
            rate_bps[user] += flow_bps[row]
        _split_units(owner, user, sent[first:count], flow_owner)
    utility = 0.0
    for place in range(count):
        utility += utility_at(curves, sent[place, 1], flow_bps[sent[place, 1]])
    return flow_bps, flow_owner, sent[:count], utility


@inlined
def _wanted_bytes(piece: Record, flow: Record, taken: float, byte_bps: float, stage: int) -> float:
    most = _whole_bytes((flow.backlog_bps if stage == 2 else flow.sendable_bps) / byte_bps) - taken
    return max(min(most, _whole_bytes(piece.bps / byte_bps)) if stage == 0 else most, 0.0)


@inner
def _split_units(owner: Owners, user: int, sent: Ints, flow_owner: Owners) -> None:
    """Give the user's units to its flows in proportion to their bytes."""
    units = total = done = place = passed = 0
    for unit in range(len(owner)):
        units += owner[unit] == user
    for each in range(len(sent)):
        total += sent[each, 2]
    for unit in range(len(owner) if total else 0):
        if owner[unit] == user:
            while passed + sent[place, 2] < (done + 0.5) / units * total:
                passed, place = passed + sent[place, 2], place + 1
            flow_owner[unit], done = sent[place, 1], done + 1


@compiled
def fill_blocks(grants: Records, flows: Records, slot_s: float, rate_bps: Floats) -> bool:
    """Where each user has one flow, raise its `rate_bps` to all that its block has room for. Says if any rose.

    A cap limits what a flow bids for. The base station then fills the block from the whole queue, so a block
    that is larger than the cap allowed carries more.
    """
    rose = False
    for row in range(len(grants)):
        flow = flows[row]
        if 0 < flow.sendable_bps <= rate_bps[row] < flow.backlog_bps:
            rate_bps[row], rose = min(grants[row]["bits"] / slot_s, flow.backlog_bps), True
    return rose
