"""What a user's backlogs say of its queue, and how much of it may be sent."""

from typing import Any

from slotwise.cells.records import Records
from slotwise.numeric import inner


@inner
def follow_queue(account: Any, ring: Records, now: int) -> float:
    """The age of the oldest queued byte in slots, if bytes leave in the order that they came.

    What a backlog holds beyond what the last slot left is taken to have just come. Arrivals older than the
    ring are taken to have been even.
    """
    backlog_bps, age = account.backlog_bps, account.age_slots
    if account.left_bps == 0 or backlog_bps == 0:
        account.arrived_bps, account.head_at, account.behind_bps = backlog_bps, age, 0.0
        return 0.0
    account.arrived_bps = max(backlog_bps - account.left_bps, 0.0)
    account.behind_bps += account.arrived_bps
    gone_bps = account.behind_bps - backlog_bps * (1 - 1e-6)
    forgotten = age - account.head_at - len(ring) - 1
    if forgotten > 0 and gone_bps >= 0:
        each_bps = account.behind_bps / (age - account.head_at)
        passed = min(gone_bps // each_bps + 1, forgotten)
        account.head_at += passed
        account.behind_bps -= passed * each_bps
    while account.behind_bps >= backlog_bps * (1 - 1e-6) and account.head_at < age:
        account.head_at += 1
        back = int(age - account.head_at)
        account.behind_bps -= ring[(now - back) % len(ring), account.column].arrived_bps if back else 0.0
    if account.head_at == age:
        account.behind_bps = 0.0
    return float(age - account.head_at)


@inner
def allowance_bps(account: Any, ring: Records, rules: Any, rounding_bps: float) -> float:
    """The most that this slot may add to the user's window under its cap.

    Failed grants count, since a retransmission may yet deliver them. A transport block can be `rounding_bps`
    more than was asked for, so that much is held back, unless the cap is too low for it.
    """
    leaving = ring[(rules.slots - rules.window) % len(ring), account.column]
    sent_bps = account.rate_sum + account.lost_sum - leaving.rate_bps - leaving.lost_bps
    most_bps = account.max_rate_bps * min(account.age_slots + 1, rules.window)
    room_bps = most_bps - sent_bps - min(rounding_bps, most_bps / 2)
    return float(room_bps) if room_bps > 1e-6 * most_bps else 0.0
