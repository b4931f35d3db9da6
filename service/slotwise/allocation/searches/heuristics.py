"""Yang and Jordan's heuristics, HS and HSS: Tables 3 to 5 of their paper on user selection."""

import numpy as np

from slotwise.allocation.optimum.dual import certified, check_plain
from slotwise.allocation.searches.greedy import CLAIMANT, POWERED, Band, assign_power, assign_subcarriers
from slotwise.allocation.searches.price_iteration import check_curves
from slotwise.allocation.slot import Allocation, Slot
from slotwise.errors import InvalidInput
from slotwise.numeric import Ints
from slotwise.radio.demand import tangents

POWER_STEPS = 4000


def heuristic_search(slot: Slot, power_steps: int = POWER_STEPS) -> Allocation:
    """HS: assign the best pair of user and subcarrier in each turn, then the power in `power_steps` parts."""
    _check(slot, "heuristic_search", power_steps)
    return certified(slot, best_pair_first(slot, power_steps))


def sequential_search(slot: Slot, power_steps: int = POWER_STEPS) -> Allocation:
    """HSS: hand out the subcarriers in their order, then the power in `power_steps` parts."""
    _check(slot, "sequential_search", power_steps)
    return certified(slot, in_sequence(slot, power_steps))


def _check(slot: Slot, method: str, power_steps: int) -> None:
    check_plain(slot, method)
    check_curves(slot, method)
    if power_steps < 1:
        raise InvalidInput(f"power_steps: expected 1 or more, got {power_steps}")


def best_pair_first(slot: Slot, power_steps: int = POWER_STEPS) -> Allocation:
    """Tables 3 and 5, with no checks and no bound."""
    carried = np.log1p(slot.sinr) * -slot.carrier.width
    return _search(slot, np.argsort(carried, axis=1, kind="stable"), power_steps)


def in_sequence(slot: Slot, power_steps: int = POWER_STEPS) -> Allocation:
    """Tables 4 and 5, with no checks and no bound. It is Table 3 with every user asking in the same order."""
    return _search(slot, np.arange(slot.carrier.subcarriers)[None, :], power_steps)


def _search(slot: Slot, wishes: Ints, power_steps: int) -> Allocation:
    carrier, users = slot.carrier, np.zeros(slot.users, CLAIMANT)
    users["tangent_bps"], users["choke_price"] = tangents(slot.curves)
    owner, subcarriers = np.full(carrier.subcarriers, -1, np.int32), np.zeros(carrier.subcarriers, POWERED)
    shared = (slot.curves, Band(slot.sinr, carrier.width, carrier.bps_per_nat))
    assign_subcarriers(*shared, users, wishes, owner)
    users["rate_bps"] = 0.0
    assign_power(*shared, users, owner, carrier.total_width / power_steps, power_steps, subcarriers)
    return slot.allocate(owner, subcarriers["parts"] * (carrier.power_w / power_steps * (1 - 1e-12)))
