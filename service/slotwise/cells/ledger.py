"""Each user's sliding window of rates, and the outage and utility counted from it.

A user is in outage when its window's mean rate is below the window's mean demand. It is judged from its
first full window on. A user whose queue ran empty within the window got all it asked for up to then, and is
not in outage.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slotwise.cells.records import BUSY, EMPTIED, ENTRY, UNNAMED, Fields, Records, blank
from slotwise.numeric import Ints, compiled, inlined, inner
from slotwise.radio.utility import Curves, utility_at

LEAST_DEPTH = 128
"""Feedback finds its grant for this many slots, however short the window."""


@dataclass(eq=False)
class Ledger:
    accounts: Records
    """A user each, in the cell's order."""
    ring: Records
    """Shape (slots, users): an entry for each of the latest slots."""
    rules: Records

    @property
    def slots(self) -> int:
        return int(self.rules["slots"].item())

    def rearrange(self, sources: Ints) -> None:
        """Take each column from this one of the present columns; −1 starts a new user."""
        if np.array_equal(sources, np.arange(len(self.accounts))):
            return
        kept, accounts, ring = sources >= 0, blank(len(sources)), empty_ring(len(self.ring), len(sources))
        accounts[kept] = self.accounts[sources[kept]]
        as_words(ring)[:, kept] = as_words(self.ring)[:, sources[kept]]
        self.accounts, self.ring = accounts, ring


def empty_ring(window_slots: int, users: int) -> Records:
    return np.zeros((max(window_slots, LEAST_DEPTH), users), ENTRY)


def as_words(records: Records) -> Records:
    """A view with one more axis, which NumPy copies many times faster than records, and without the GIL."""
    return records[..., None].view(np.uint64)


@inlined
def enter(account: Any, ring: Records, rules: Any, rate_bps: float, demand_bps: float, queue: int) -> Any:
    """Add the slot `rules.slots` to a user's window, and give its entry."""
    depth, column = len(ring), account.column
    entry, leaving = ring[rules.slots % depth, column], ring[(rules.slots - rules.window) % depth, column]
    if account.age_slots >= depth:
        if entry.queue == EMPTIED:
            account.busy_before_ring = -1
        elif entry.queue != UNNAMED or account.busy_before_ring >= 0:
            account.busy_before_ring = max(account.busy_before_ring, 0) + 1
    left_bps, left_demand_bps = leaving.rate_bps, leaving.demand_bps
    account.lost_sum -= leaving.lost_bps
    entry.rate_bps, entry.demand_bps, entry.queue = rate_bps, demand_bps, queue
    entry.lost_bps = entry.arrived_bps = 0.0
    entry.heard, entry.table_end, entry.surprise = False, 0, 0
    account.rate_sum += rate_bps - left_bps
    account.demand_sum += demand_bps - left_demand_bps
    if account.rate_sum < 1e-3 * left_bps or account.demand_sum < 1e-3 * left_demand_bps:
        recount(account, ring, rules.slots, rules.window)
    if queue != UNNAMED:  # A user left out of a slot stays as idle or as busy as it was.
        account.idle = queue == EMPTIED
    account.busy_slots = 0 if account.idle else account.busy_slots + 1
    account.age_slots += 1
    account.judged += account.age_slots >= rules.window
    account.in_outage, account.utility = False, 0.0
    return entry


@inner
def recount(account: Any, ring: Records, last: int, window: int) -> None:
    """Add the window up anew, once most of a sum has left it and would leave its rounding behind."""
    account.rate_sum = account.demand_sum = account.lost_sum = 0.0
    for back in range(window):
        entry = ring[(last - back) % len(ring), account.column]
        account.rate_sum += entry.rate_bps
        account.demand_sum += entry.demand_bps
        account.lost_sum += entry.lost_bps


@inner
def retrace_queue(account: Any, ring: Records, last: int) -> None:
    """Find when the user's queue was last empty, after feedback on a grant that was to empty it."""
    span, busy = int(min(account.age_slots, len(ring))), 0
    for back in range(span):
        queue = ring[(last - back) % len(ring), account.column].queue
        if queue == EMPTIED:
            break
        if queue != UNNAMED:
            busy = back + 1
        if back == span - 1 and account.busy_before_ring >= 0:
            busy = span + int(account.busy_before_ring)
    account.busy_slots, account.idle = busy, busy == 0


@compiled
def scratch_curves(fields: Fields) -> Curves:
    return Curves(fields[0], fields[1].copy(), fields[2], fields[3])


@inlined
def judge(account: Any, window: int, curves: Curves, slot_demand_bps: float) -> None:
    """Set the user's verdict on the last slot, in place of any that it had. It writes to `curves`."""
    curves.demand_bps[account.column] = slot_demand_bps or account.own_demand_bps
    span = min(account.age_slots, window)
    rate_bps = account.window_rate_bps = account.rate_sum / span
    demand_bps = account.window_demand_bps = account.demand_sum / span
    in_outage = account.busy_slots >= window and rate_bps < demand_bps * (1 - 1e-9)
    utility = utility_at(curves, account.column, rate_bps)
    account.outages += int(in_outage) - int(account.in_outage)
    if account.age_slots >= window:
        account.utility_sum += utility - account.utility
    account.in_outage, account.utility = in_outage, utility


@inner
def skip(accounts: Records, ring: Records, rules: Any, curves: Curves, slots: int) -> None:
    """Add that many slots of rate 0, in time bounded by the ring. A user's life begins with a real slot."""
    played = min(slots, len(ring))
    for _ in range(played):
        for account in accounts:
            if account.age_slots > 0:
                enter(account, ring, rules, 0.0, account.own_demand_bps, UNNAMED)
                judge(account, rules.window, curves, 0.0)
        rules.slots += 1
    alike = slots - played  # With the ring all zeros, each further slot is the same.
    for account in accounts:
        if account.age_slots > 0:
            account.age_slots += alike
            account.judged += alike
            account.outages += alike * account.in_outage
            if not account.idle:
                account.busy_slots += alike
                account.busy_before_ring += alike
    rules.slots += alike


@inner
def queue_after(rate_bps: float, backlog_bps: float) -> int:
    return EMPTIED if rate_bps >= backlog_bps * (1 - 1e-9) else BUSY
