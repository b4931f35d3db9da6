"""Who competes in this slot, what each needs, and what share of the cell that takes."""

import math

import numpy as np

from slotwise.numeric import Floats, compiled
from slotwise.policies.adaptive import state as at
from slotwise.policies.adaptive.state import SHORTEST_HORIZON, Users

_LONGEST_SPACING = 32  # A longer absence is a break in service, which is not made up for.
_SMOOTHING = 1 / 16
_MARGIN_FOR_SPREAD = 0.25  # A window holds whole grants. At the first margin, this adds half of one.
_STALE_WINDOWS = 8  # What was learnt of a parked user fades over this many, so in the end it is tried again.


@compiled
def take_attendance(
    memory: Floats, users: Users, sinr: Floats, usable_sinr: float, backlog_bps: Floats, age: Floats
) -> None:
    """Set each user's standing, and follow how often it has a slot to compete in."""
    count = sinr.shape[1]
    for user in range(len(age)):
        n = 0
        while n < count and sinr[user, n] < usable_sinr:
            n += 1
        absence = age[user] - memory[at.SEEN_AT, user]
        if len(backlog_bps) and backlog_bps[user] == 0:
            users.standing[user], memory[at.PARKED_SLOTS, user] = at.IDLE, 0.0
        elif n == count:
            lost = absence > _LONGEST_SPACING or memory[at.PARKED_SLOTS, user] > 0
            users.standing[user] = at.NO_SIGNAL if lost else at.SILENT
            continue
        if absence > _LONGEST_SPACING:
            memory[at.OFFSET, user] = memory[at.MEAN_OFFSET, user] = memory[at.STEADY, user] = 0.0
        elif absence > 0:
            memory[at.SPACING, user] += _SMOOTHING * (absence - memory[at.SPACING, user])
        if memory[at.PARKED_SLOTS, user] > 0:
            memory[at.PARKED_SLOTS, user] += absence
            memory[at.STEADY, user] = 0.0
        elif absence <= _LONGEST_SPACING:
            memory[at.STEADY, user] += absence
        memory[at.SEEN_AT, user] = age[user]


@compiled
def measure_costs(
    memory: Floats,
    cell: Floats,
    users: Users,
    demand_bps: Floats,
    backlog_bps: Floats,
    age: Floats,
    busy: Floats,
    window_rate_bps: Floats,
    window_demand_bps: Floats,
    window: float,
) -> None:
    horizon = max(window, SHORTEST_HORIZON)
    capacity = cell[at.CAPACITY] * (1 + 0.5 / (1 + cell[at.FULL_SLOTS]) ** 2)  # Nobody is parked on a guess.
    for user in range(len(age)):
        if users.standing[user] != at.SERVED:
            memory[at.MEAN_TARGET, user] = 0.0
            if users.standing[user] == at.IDLE:  # What it was given ahead of its target is forgotten.
                memory[at.OFFSET, user] *= 1 - 8 / horizon
            continue
        drift = memory[at.OFFSET, user] - memory[at.MEAN_OFFSET, user]
        if memory[at.PARKED_SLOTS, user] == 0:
            memory[at.MEAN_OFFSET, user] += drift / max(window, 2 * SHORTEST_HORIZON)
        else:
            memory[at.MEAN_OFFSET, user] *= 1 - 1 / (_STALE_WINDOWS * horizon)
            if memory[at.MEAN_TARGET, user] == 0:
                memory[at.OFFSET, user] -= drift / SHORTEST_HORIZON
        memory[at.UNIT_COST, user] = math.exp(memory[at.MEAN_OFFSET, user]) / users.efficiency[user]

        spacing, intake_bps = memory[at.SPACING, user], np.inf
        users.fill[user] = window_rate_bps[user] / window_demand_bps[user] if age[user] > 0 else np.inf
        if len(backlog_bps):
            intake_bps = backlog_bps[user]
            if busy[user] < min(age[user], window / 2):
                intake_bps = min(intake_bps, window_rate_bps[user] * spacing + intake_bps / window)
                users.fill[user] = np.inf
        users.intake_bps[user] = intake_bps
        # Whether a user fits should not turn on one slot's demand, nor on a far higher one that has passed.
        usual_bps = min(memory[at.MEAN_DEMAND, user] or demand_bps[user], 16 * demand_bps[user])
        usual_bps = memory[at.MEAN_DEMAND, user] = usual_bps + _SMOOTHING * (demand_bps[user] - usual_bps)
        spread = min(max(memory[at.BURST, user], 0.0) / usual_bps, 4 * window)
        users.margin[user] = cell[at.MARGIN] * (1 + _MARGIN_FOR_SPREAD * spread)
        users.need_bps[user] = demand_bps[user] * (1 + users.margin[user]) * spacing
        taken_bps = min(usual_bps * (1 + users.margin[user]), intake_bps / spacing)
        users.cost[user] = taken_bps * memory[at.UNIT_COST, user] / capacity
