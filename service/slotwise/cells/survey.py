"""The two compiled passes round a policy: see how each of the slot's users stands, and book what it got."""

import math
from typing import Any, NamedTuple

import numpy as np

from slotwise.cells.adaptation import USUAL_SLOTS, adapt, start_newcomers, surprise_of, table_end
from slotwise.cells.ledger import enter, judge, queue_after, scratch_curves
from slotwise.cells.queues import allowance_bps, follow_queue
from slotwise.cells.records import ACCOUNT, EMPTIED, UNNAMED, Fields, Records
from slotwise.numeric import Bools, Floats, Ints, Owners, Singles, compiled, inner, ln_1p
from slotwise.radio.channel import are_sinrs

_SMOOTHING_SLOTS = 48  # For each unit of scatter. Flat Rayleigh fading has about 0.5.
_LEAP = 50  # No fade explains a rise in the mean SINR by this factor.
_PATIENCE = 6  # Short queues that are due then take at most a sixth of the blocks.
_DB = 10 / math.log(10)
NOT_SENT = np.empty(0)
NO_SINGLES = np.frombuffer(b"", np.float32).reshape(0, 0)


class Sent(NamedTuple):
    """What came with a slot, a user each, or `NOT_SENT`."""

    mean_sinr_db: Floats
    demand_bps: Floats
    backlog_bytes: Floats
    head_delay_s: Floats
    rank: Floats


class Served(NamedTuple):
    """What the slot's users got. `prices` may be empty, and `grants` are unless they are transport blocks."""

    rate_bps: Floats
    prices: Floats
    grants: Records
    needed_sinr: Floats
    """For each MCS."""
    owner: Owners
    sinr: Floats


@compiled
def survey(
    accounts: Records,
    ring: Records,
    cell: Records,
    columns: Ints,
    sinr: Floats,
    singles: Singles,
    fields: Fields,
) -> tuple[Records, Floats, Bools, int, bool]:
    """Copy these columns' accounts as they stand in this slot, and adapt `sinr` to the feedback.

    On a link that is not adapted, a report's own `singles` may stand in for it. They are checked on the way.
    Gives the copies, each user's sendable backlog, whether it is due a block however little it has queued,
    the count of slots, and whether the singles pass.
    """
    rules, sent, count = cell[0], Sent(*fields), len(columns)
    users = np.empty(count, ACCOUNT)
    for i in range(count):
        users[i] = accounts[columns[i]]
    means, fits = np.empty(count), True
    for i in range(count):
        if len(singles):
            means[i], users[i].competes = _mean(singles[i]), _reaches(singles[i], rules.usable_sinr)
            fits &= are_sinrs(singles[i])
        else:
            means[i], users[i].competes = _mean(sinr[i]), _reaches(sinr[i], rules.usable_sinr)
    _follow_channels(users, rules, sent.mean_sinr_db, means)
    if rules.target_bler > 0:
        start_newcomers(users, rules.target_bler)
        for i in range(count):
            adapt(users[i], sinr[i], means[i], rules)
            means[i] = _mean(sinr[i])
    sendable_bps, due = np.empty(count), np.empty(count, np.bool_)
    _stand(users, ring, rules, max(sinr.shape[1], singles.shape[1]), means, sent, sendable_bps, due)
    return users, sendable_bps, due, rules.slots, fits


@inner
def _stand(
    users: Records,
    ring: Records,
    rules: Any,
    units: int,
    means: Floats,
    sent: Sent,
    sendable_bps: Floats,
    due: Bools,
) -> None:
    count, competing = len(users), 0
    for i in range(count):
        user = users[i]
        user.elapsed_slots = user.age_slots + 1 - user.seen_at
        user.sends_demand = len(sent.demand_bps) > 0
        user.demand_bps = sent.demand_bps[i] if user.sends_demand else user.own_demand_bps
        nats = ln_1p(min(max(means[i], rules.usable_sinr), rules.peak_sinr))
        user.band_bps = rules.band_bps_per_nat * nats * (sent.rank[i] if len(sent.rank) else 1.0)
        user.backlog_bps, user.arrived_bps, user.head_delay_s = np.inf, 0.0, 0.0
        if len(sent.backlog_bytes):
            user.backlog_bps = sent.backlog_bytes[i] * 8 / rules.slot_s
            user.head_delay_s = follow_queue(user, ring, rules.slots) * rules.slot_s
        if len(sent.head_delay_s) and user.backlog_bps > 0:
            user.head_delay_s = sent.head_delay_s[i]
        user.sendable_bps = user.backlog_bps
        if user.max_rate_bps < np.inf:
            rounding_bps = user.band_bps / units if rules.target_bler > 0 else 0.0
            user.sendable_bps = min(user.backlog_bps, allowance_bps(user, ring, rules, rounding_bps))
        if user.demand_bps == 0 and user.own_demand_bps > 0:  # It asks for nothing, under any policy.
            user.sendable_bps = 0.0
        user.competes &= user.sendable_bps > 0
        sendable_bps[i] = min(user.sendable_bps, 1e60)
        competing += user.competes
    for i in range(count):
        waited = users[i].age_slots + 1 - users[i].served_at
        due[i] = users[i].served_at == 0 or waited * units >= _PATIENCE * (competing - 1)


@inner
def _mean(row: Floats) -> float:
    total = 0.0
    for n in range(len(row)):
        total += row[n]
    return total / len(row)


@inner
def _reaches(row: Floats, usable_sinr: float) -> bool:
    n = 0
    while n < len(row) and row[n] < usable_sinr:
        n += 1
    return n < len(row)


@inner
def _follow_channels(users: Records, rules: Any, sent_db: Floats, means: Floats) -> None:
    """Move the estimate of each user's mean SINR toward its mean over the band, unless one is sent.

    The more these means scatter, the more slots are averaged: a wide band needs two, a flat fading one dozens.
    """
    scatter = 0.0
    for i in range(len(users)):
        user = users[i]
        mean = rules.gap * means[i]
        if not user.mean_sinr * _LEAP >= mean:  # New, or back from a dead spot.
            user.mean_sinr = mean
        elif mean > 0:
            scatter += ((mean - user.mean_sinr) / (mean + user.mean_sinr)) ** 2 / len(users)
        if not user.usual_sinr * _LEAP >= means[i]:
            user.usual_sinr = means[i]
        user.usual_sinr += (means[i] - user.usual_sinr) / min(user.age_slots + 1, USUAL_SLOTS)
    slots = 1 + _SMOOTHING_SLOTS * math.sqrt(scatter)
    for i in range(len(users)):
        user = users[i]
        if len(sent_db):
            user.mean_sinr_db, user.mean_sinr = sent_db[i], math.exp(sent_db[i] / _DB)
        else:
            user.mean_sinr += (rules.gap * means[i] - user.mean_sinr) / min(user.age_slots + 1, slots)
            user.mean_sinr_db = _DB * math.log(max(user.mean_sinr, 1e-30))


@compiled
def book(books: Fields, users: Records, served: Fields) -> None:
    """Add the slot to every account."""
    accounts, ring, cell, of_curves = books
    curves, got = scratch_curves(of_curves), Served(*served)
    rules, named = cell[0], np.zeros(len(accounts), np.bool_)
    blocks, granted_sinr = np.zeros(len(users)), np.zeros(len(users))
    for n in range(len(got.owner) if len(got.grants) else 0):
        if got.owner[n] >= 0:
            blocks[got.owner[n]] += 1
            granted_sinr[got.owner[n]] += got.sinr[got.owner[n], n]
    for i in range(len(users)):
        column, rate_bps = users[i].column, got.rate_bps[i]
        accounts[column], named[column] = users[i], True
        account = accounts[column]
        entry = enter(
            account, ring, rules, rate_bps, account.demand_bps, queue_after(rate_bps, account.backlog_bps)
        )
        entry.arrived_bps = min(account.arrived_bps, 1e38)
        account.left_bps = 0.0 if account.idle else account.backlog_bps - rate_bps
        account.seen_at, account.last_rate_bps, account.lost_bps = account.age_slots, rate_bps, 0.0
        account.granted_bps = rate_bps if account.competes else np.nan
        if rate_bps > 0 or (account.idle and account.served_at > 0):
            account.served_at = account.age_slots
        if account.head_delay_s > account.delay_budget_s:
            account.late += min(
                account.elapsed_slots, 1 + (account.head_delay_s - account.delay_budget_s) // rules.slot_s
            )
        if len(got.prices):
            account.price = got.prices[i]
        if blocks[i] and rate_bps > 0:
            sinr, account.mcs = granted_sinr[i] / blocks[i], got.grants[i].mcs
            drained, headroom = rate_bps >= account.sendable_bps, sinr / got.needed_sinr[int(account.mcs)]
            entry.surprise = surprise_of(account, sinr)
            entry.table_end = table_end(account.mcs, rules.highest_mcs, drained, headroom)
    for account in accounts:
        if not named[account.column]:
            enter(
                account,
                ring,
                rules,
                0.0,
                account.own_demand_bps,
                EMPTIED if rules.absent_are_idle else UNNAMED,
            )
            if rules.absent_are_idle:
                account.left_bps = 0.0
        judge(account, rules.window, curves, account.demand_bps * named[account.column])
    rules.slots += 1
