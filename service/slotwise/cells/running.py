"""Running a policy: refuse what it cannot honour, and trust nothing that another package's policy returns."""

import copy
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from slotwise.allocation.slot import Allocation, Slot, per_user
from slotwise.errors import InvalidInput, PolicyFailed, SlotwiseError
from slotwise.policies.catalogue import is_ours, known_policies
from slotwise.policies.policy import History, Policy
from slotwise.radio.utility import Curves

_FIELDS = {"link": 'carrier.link "cqi"', "equal_power": "carrier.equal_power"}


def check_honours(policy: Policy, constraints: Sequence[str]) -> None:
    for constraint in constraints:
        if constraint not in policy.honours:
            able = ", ".join(name for name, other in known_policies().items() if constraint in other.honours)
            raise InvalidInput(
                f"{_FIELDS.get(constraint, constraint)}: policy {policy.name} cannot honour it; these can: {able}",
                "unsupported",
            )


def check_demands(policy: Policy, ids: Sequence[str], curves: Curves) -> None:
    if policy.needs_demand and not curves.demand_bps.all():
        raise InvalidInput(
            f"demand_bps: policy {policy.name} needs one for each user, and user "
            f"{ids[int(curves.demand_bps.argmin())]!r} has none. Give a best-effort user a nominal demand and "
            'the utility "log"'
        )


def run_policy(policy: Policy, slot: Slot, history: History | None = None) -> Allocation:
    check_honours(policy, slot.constraints)
    if history is None and policy.needs_cell():
        raise InvalidInput(
            f"policy: {policy.name} needs a cell; create one at /v1/cells/{{id}}", "needs_cell"
        )

    def decide(given: Slot) -> Allocation:
        return policy.allocate(given) if history is None else policy.schedule(given, history)

    ours = is_ours(type(policy))
    try:
        return decide(slot) if ours else _verified(decide, slot, history)
    except (Exception, SystemExit) as error:
        if ours and isinstance(error, SlotwiseError):
            raise
        raise PolicyFailed(f"policy {policy.name} failed: {type(error).__name__}: {error}") from error


def _verified(decide: Callable[[Slot], Allocation], slot: Slot, history: History | None) -> Allocation:
    """Give the policy a copy to work on, and derive the rates afresh from its owners and powers."""
    shapes = None if history is None else (history.user_memory.shape, history.cell_memory.shape)
    claimed = decide(copy.deepcopy(slot))
    if not isinstance(claimed, Allocation):
        raise TypeError(f"expected an Allocation, got {type(claimed).__name__}")
    if not math.isfinite(claimed.power_price + (claimed.upper_bound or 0.0)):
        raise ValueError("power_price and upper_bound must be finite")
    if history is not None:
        _check_memory(history, shapes, slot.users)
    allocation = slot.allocate(
        claimed.owner,
        claimed.power_w,
        power_price=float(claimed.power_price),
        prices=None if claimed.prices is None else per_user("prices", claimed.prices, slot.users, high=1e200),
        upper_bound=None if claimed.upper_bound is None else float(claimed.upper_bound),
    )
    if allocation.upper_bound is not None and allocation.upper_bound < allocation.utility * (1 - 1e-9):
        raise ValueError(
            f"upper_bound {allocation.upper_bound:g} is below its own utility {allocation.utility:g}"
        )
    return allocation


def _check_memory(history: History, shapes: object, users: int) -> None:
    """The cell keeps what the policy wrote to its history, so that must be fit to keep."""
    history.user_memory = np.array(history.user_memory, dtype=float)
    history.cell_memory = np.array(history.cell_memory, dtype=float)
    if (history.user_memory.shape, history.cell_memory.shape) != shapes:
        raise ValueError(f"user_memory and cell_memory must keep their shapes, {shapes}")
    if history.rate_margin is not None:
        history.rate_margin = float(history.rate_margin)
        if not math.isfinite(history.rate_margin):
            raise ValueError("rate_margin must be finite")
    history.parked = {operator.index(row): str(reason) for row, reason in history.parked.items()}
    if not all(0 <= row < users for row in history.parked):
        raise ValueError(f"parked: expected rows from 0 to {users - 1}, got {sorted(history.parked)}")
