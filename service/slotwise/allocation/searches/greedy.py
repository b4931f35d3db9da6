"""Greedy hand-outs of subcarriers and of power: the loops of HS, HSS and `max_min`."""

import math
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats, Ints, Owners, Record, Records, compiled, inner, record_type
from slotwise.radio.curves import Curves, utility_at

CLAIMANT = record_type(
    [
        ("tangent_bps", float),
        ("choke_price", float),
        ("rate_bps", float),
        ("more_bps", float),  # What the user would gain if its claim won.
        ("claim", float),  # It is negative for a user that makes no claim.
        ("short", np.int64),  # 1 for a user that is under its tangent rate: the paper's set B.
        ("choice", np.int64),  # The place in its wishes, or the subcarrier, that the user claims for.
        ("first", np.int64),  # The first of its subcarriers in a linked list, or −1.
    ]
)
# A subcarrier while power is handed out. `next` is its owner's next subcarrier, or −1.
POWERED = record_type([("parts", float), ("more_bps", float), ("next", np.int64)])


class Band(NamedTuple):
    sinr: Floats
    width: Floats
    bps_per_nat: float


@inner
def _make_claim(curves: Curves, k: int, user: Record) -> None:
    """A user under its tangent rate claims its choke price times the added rate, and any other its gain."""
    if curves.weight[k] > 0 and user.more_bps > 0 and user.rate_bps < user.tangent_bps:
        user.short, user.claim = 1, user.choke_price * user.more_bps
    else:
        worth = utility_at(curves, k, user.rate_bps)
        user.short, user.claim = 0, utility_at(curves, k, user.rate_bps + user.more_bps) - worth


@inner
def _strongest_claim(users: Records) -> int:
    """Users under their tangent rate come before all others. Returns −1 if nobody makes a claim."""
    best, short, claim = -1, -1, 0.0
    for k in range(len(users)):
        user = users[k]
        if user.claim >= 0 and (user.short > short or (user.short == short and user.claim > claim)):
            best, short, claim = k, user.short, user.claim
    return best


@compiled
def assign_subcarriers(curves: Curves, band: Band, users: Records, wishes: Ints, owner: Owners) -> None:
    """Tables 3 and 4: in each turn every user claims its first free subcarrier, and the strongest claim wins.

    `wishes` orders the subcarriers, with a row for each user or one row for all. `owner` must come in as −1.
    """
    if not len(users):
        return
    (sinr, width, bps_per_nat), last_row = band, len(wishes) - 1
    for turn in range(len(owner)):
        for k in range(len(users)):
            user, row = users[k], min(k, last_row)
            n = wishes[row, user.choice]
            if turn == 0 or owner[n] >= 0:
                while owner[n] >= 0:
                    user.choice += 1
                    n = wishes[row, user.choice]
                user.more_bps = bps_per_nat * width[n] * math.log1p(sinr[k, n])
                _make_claim(curves, k, user)
        k = max(_strongest_claim(users), 0)
        user = users[k]
        owner[wishes[min(k, last_row), user.choice]] = k
        user.rate_bps += user.more_bps


@compiled
def assign_power(
    curves: Curves, band: Band, users: Records, owner: Owners, part: float, parts: int, subcarriers: Records
) -> None:
    """Table 5: give out `parts` parts of power, each of size `part`, to users with usable subcarriers."""
    sinr, width, bps_per_nat = band
    for k in range(len(users)):
        users[k].first = -1
    for n in range(len(owner) - 1, -1, -1):
        holder, subcarrier = owner[n], subcarriers[n]
        if holder >= 0 and sinr[holder, n] > 0:
            subcarrier.more_bps = bps_per_nat * width[n] * math.log1p(sinr[holder, n] * part / width[n])
            subcarrier.next, users[holder].first = users[holder].first, n
    for turn in range(len(users) + parts):  # The first turns only make each user's opening claim.
        k = turn if turn < len(users) else _strongest_claim(users)
        if k < 0:
            break
        user = users[k]
        if turn >= len(users):
            n = user.choice
            subcarrier = subcarriers[n]
            user.rate_bps += subcarrier.more_bps
            subcarrier.parts += 1
            level = width[n] / sinr[k, n] + subcarrier.parts * part
            subcarrier.more_bps = bps_per_nat * width[n] * math.log1p(part / level)
        n, choice, most_bps = user.first, -1, -1.0
        while n >= 0:
            subcarrier = subcarriers[n]
            if subcarrier.more_bps > most_bps:
                choice, most_bps = n, subcarrier.more_bps
            n = subcarrier.next
        user.choice, user.more_bps, user.claim = choice, most_bps, -1.0
        if choice >= 0:
            _make_claim(curves, k, user)


@compiled
def assign_slowest_first(
    sinr: Floats, width: Floats, rows: Ints, faintest: float, nats: Floats, owner: Owners
) -> None:
    """At equal power, the slowest of the users in `rows` takes its best free subcarrier, until none is left.

    `nats` must come in as a 0 for each of `rows`, and `owner` as −1. An SINR up to `faintest` is of no use.
    """
    if not len(rows):
        return
    for _ in range(len(owner) + len(rows)):
        slowest, pick, best = 0, -1, faintest
        for i in range(len(rows)):
            if nats[i] < nats[slowest]:
                slowest = i
        user = rows[slowest]
        for n in range(len(owner)):
            if owner[n] < 0 and sinr[user, n] > best:
                pick, best = n, sinr[user, n]
        if pick < 0:
            nats[slowest] = np.inf
        else:
            owner[pick] = user
            nats[slowest] += width[pick] * math.log1p(best)
