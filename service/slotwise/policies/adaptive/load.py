"""What the cell carries, and the share of that which each demand takes."""

import math

from slotwise.numeric import Record, Records, inner
from slotwise.policies.adaptive.state import SERVED

MOST_COUNTED = 2.0
"""Of one user's cost in the load, so that the load forgets a hopeless user at once."""
_FEW_USERS = 6  # So few can take turns evenly, and need only half their margins.
_LOAD_SLOTS = 6  # The load is averaged over these.
_LEAST_RESERVE = 0.3  # The part of their reserves that users keep when the cell has no room for them.
_BATCHING = 0.92  # Of its cost, for a queue that drains: under load it would wait for fuller blocks.
_BACKLOG_RESERVE = 0.4  # For a queue that has grown long: the sooner it is cleared, the sooner it is safe.
_TOLERATED = 0.1  # Of the users. If more fall short than this and one, the load is more than it seems.
_REFILL = 4.0  # A window that is short of half its margin is to be refilled in a quarter of a window.


@inner
def measure_capacity(nows: Records, users: Records, cell: Record, units: int, horizon: float) -> None:
    """What the last slot carried, if it left someone wanting more.

    A grant that drained its queue counts as a whole block, since it could have waited to fill one.
    """
    carried, full, block = 0.0, False, cell.carried / units
    for row in range(len(users)):
        user, received_bps, unit_cost = users[row], nows[row].received_bps, nows[row].unit_cost
        full |= user.granted_bps >= 0 and user.busy_slots > 0
        if received_bps or user.granted_bps > 0:
            carried += received_bps * unit_cost
            if user.granted_bps > 0 and user.busy_slots == 0:
                carried += max(block - user.granted_bps * unit_cost, 0.0)
    if full:
        cell.full_slots += 1
        step = 1 / min(cell.full_slots + 1, 16 + horizon / 4)
        cell.carried = max(cell.carried + step * (min(max(carried, 0.0), 1e3) - cell.carried), 1e-3)


@inner
def weigh(
    users: Records, memories: Records, nows: Records, cell: Record, window: float
) -> tuple[float, float, float]:
    """Set each user's cost. Gives the shares of the cell that the demands, the reserves and the refills take."""
    demanded = reserved = refilled = needed = served = 0.0
    for row in range(len(users)):
        user, memory, now = users[row], memories[row], nows[row]
        if now.standing != SERVED and user.sendable_bps > 0:
            continue
        taken_bps, steady = now.demand_bps, math.isnan(now.deadline)
        if user.delay_budget_s < math.inf and not steady:
            taken_bps = memory.traffic_bps
        elif user.busy_slots < min(window, user.age_slots) or not steady:
            taken_bps = min(taken_bps, memory.traffic_bps)
            taken_bps *= 1.0 if steady else _BATCHING
        now.cost = taken_bps * now.unit_cost * cell.spacing / cell.carried
        margin = min((2 + now.grant_slots) / window, 1.0)  # The window must outlast the loss of one grant.
        now.reserve = margin + min(_REFILL * max(margin / 2 - max(now.slack_slots / window, 0.0), 0.0), 1.0)
        now.reserve += 2 * memory.swing * max(1 - cell.mean_load, 0.0)  # Against a fade, if there is room.
        now.reserve += _BACKLOG_RESERVE * now.own_traffic * steady
        now.refill = min(_REFILL * max(-now.slack_slots / window, 0.0), 1.0)
        if memory.parked_slots == 0:
            cost = min(now.cost, MOST_COUNTED)
            demanded, reserved = demanded + cost, reserved + cost * now.reserve * steady
            refilled += cost * now.refill * steady
            needed, served = needed + cost * margin * steady, served + 1
    load = demanded + needed * served / (served + _FEW_USERS)
    load *= 1 + 1.5 * max((cell.failing - 1) / max(served, 1.0) - _TOLERATED, 0.0)
    cell.mean_load += (load - cell.mean_load) / min(_LOAD_SLOTS, 1 + cell.full_slots / 4)
    return demanded, reserved, refilled


@inner
def afford(nows: Records, demanded: float, reserved: float, refilled: float) -> float:
    """Cut the reserves to the room that the cell has, and add refills from what is left. Gives the rate margin.

    So those who can stay out of outage come before those who are in it.
    """
    affordable = min(max((1 - demanded) / max(reserved, 1e-60), _LEAST_RESERVE), 1.0)
    spare = min(max((1 - demanded - reserved) / max(refilled, 1e-60), 0.0), 1.0)
    for row in range(len(nows)):
        nows[row].reserve = affordable * nows[row].reserve + spare * nows[row].refill
    return 1 + affordable * reserved / max(demanded, 1e-60)
