"""What the base station says of earlier grants. Each word finds its grant by slot, and costs what it changes."""

from typing import Any

from slotwise.cells.adaptation import learn, share
from slotwise.cells.ledger import judge, recount, retrace_queue
from slotwise.cells.records import EMPTIED, NEARLY_EMPTIED, Records
from slotwise.numeric import Floats, Ints, inner
from slotwise.radio.utility import Curves


@inner
def acknowledge(accounts: Records, ring: Records, rules: Any, curves: Curves, words: Ints) -> None:
    lesson = 0.0
    for i in range(0, len(words), 3):
        account, back = accounts[words[i]], words[i + 1]
        entry = ring[(rules.slots - 1 - back) % len(ring), account.column]
        granted_bps = entry.rate_bps + entry.lost_bps
        if granted_bps > 0:
            lesson += _revise(account, ring, rules, curves, back, granted_bps * words[i + 2], 0.0)
    share(accounts, lesson, rules.target_bler)


@inner
def deliver(
    accounts: Records, ring: Records, rules: Any, curves: Curves, columns: Ints, bits: Floats
) -> None:
    """Replace these users' rates in the last slot with the bits that got through."""
    lesson = 0.0
    for i in range(len(bits)):
        account = accounts[columns[i]]
        if account.age_slots > 0:
            lesson += _revise(account, ring, rules, curves, 0, bits[i] / rules.slot_s, 1 / rules.slot_s)
    share(accounts, lesson, rules.target_bler)


@inner
def _revise(
    account: Any, ring: Records, rules: Any, curves: Curves, back: int, rate_bps: float, rounding_bps: float
) -> float:
    """The window and the latest verdict change, and verdicts on the slots between stand. Gives `learn`'s lesson."""
    last, lesson = rules.slots - 1, 0.0
    entry = ring[(last - back) % len(ring), account.column]
    granted_bps = entry.rate_bps + entry.lost_bps
    failed = rate_bps < granted_bps - rounding_bps
    if granted_bps > 0 and not entry.heard:
        entry.heard = True
        lesson = learn(account, entry, failed, rules.target_bler)
    lost_bps, queue = entry.rate_bps - rate_bps, entry.queue
    if lost_bps == 0:
        return lesson
    entry.rate_bps, entry.lost_bps = rate_bps, granted_bps - rate_bps
    account.lost_bps += lost_bps
    if account.age_slots - back == account.seen_at:
        account.last_rate_bps = rate_bps
    if queue >= EMPTIED:  # A failed block has emptied no queue.
        entry.queue = NEARLY_EMPTIED if failed else EMPTIED
        if entry.queue != queue:
            retrace_queue(account, ring, last)
    if back < rules.window:
        account.rate_sum -= lost_bps
        account.lost_sum += lost_bps
        if account.rate_sum < 1e-3 * lost_bps:
            recount(account, ring, last, rules.window)
    judge(account, rules.window, curves, ring[last % len(ring), account.column].demand_bps)
    return lesson
