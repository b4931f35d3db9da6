"""Running a policy: refuse what it cannot honour, and trust nothing that another package's policy returns."""

import copy
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from slotwise.allocation.kernel.by_price import allocate_by_price, weighted_rate
from slotwise.allocation.slot import Allocation, Slot, per_user
from slotwise.errors import InvalidInput, PolicyFailed, SlotwiseError
from slotwise.numeric import Floats
from slotwise.policies.catalogue import is_ours, known_policies
from slotwise.policies.history import History
from slotwise.policies.policy import CONSTRAINTS, Policy
from slotwise.radio.utility import Curves

Kernel = Callable[[Slot, Floats, float], Allocation]
_FIELDS = {"link": 'carrier.link "cqi"', "mcs": 'carrier.link "mcs"', "equal_power": "carrier.equal_power"}
HIGHEST_PRICE = 1e200


def check_honours(policy: Policy, constraints: Sequence[str], field: str = "") -> None:
    for constraint in constraints:
        if constraint not in policy.honours or (constraint == "slices" and not policy._ranks):
            able = ", ".join(name for name, other in known_policies().items() if constraint in other.honours)
            raise InvalidInput(
                f"{field or _FIELDS.get(constraint, constraint)}: policy {policy.name} cannot honour it; "
                f"these can: {able}",
                "unsupported",
            )


def check_demands(policy: Policy, ids: Sequence[str], curves: Curves) -> None:
    if policy.needs_demand and not curves.demand_bps.all():
        raise InvalidInput(
            f"demand_bps: policy {policy.name} needs one for each user, and user "
            f"{ids[int(curves.demand_bps.argmin())]!r} has none. Give a best-effort user a nominal demand and "
            'the utility "log"'
        )


def run_policy(
    policy: Policy, slot: Slot, history: History | None = None, kernel: Kernel = allocate_by_price
) -> Allocation:
    if policy.honours is not CONSTRAINTS:
        check_honours(policy, slot.constraints)
    if history is None and policy.needs_cell():
        raise InvalidInput(
            f"policy: {policy.name} needs a cell; create one at /v1/cells/{{id}}, or a slotwise.Scheduler",
            "needs_cell",
        )
    ours = is_ours(type(policy))
    try:
        if policy._ranks:
            allocation = _ranked(policy, slot, history, kernel)
        elif ours:
            allocation = _allocated(policy, slot, history)
        else:
            allocation = _verified(slot, _allocated(policy, copy.deepcopy(slot), history))
        if history is not None and not ours:
            _check_memory(policy, history, slot.users)
    except (Exception, SystemExit) as error:
        if ours and isinstance(error, SlotwiseError):
            raise
        raise PolicyFailed(f"policy {policy.name} failed: {type(error).__name__}: {error}") from error
    return allocation


def _allocated(policy: Policy, slot: Slot, history: History | None) -> Allocation:
    return policy.allocate(slot) if history is None else policy.schedule(slot, history)


def _ranked(policy: Policy, slot: Slot, history: History | None, kernel: Kernel) -> Allocation:
    asked = policy.prices(slot, history)  # type: ignore[arg-type]
    prices = per_user("prices", asked, len(slot.sinr), 0.0, HIGHEST_PRICE)
    if history is not None and history.enough_bps is not None:
        slot = replace(
            slot,
            enough_bps=np.minimum(
                per_user("enough_bps", history.enough_bps, slot.users, 0.0, math.inf), 1e60
            ),
        )
    if asked is slot.curves.weight and kernel is allocate_by_price:  # Then the kernel may prove a bound too.
        allocation = weighted_rate(slot)
    else:
        allocation = kernel(slot, prices, history.last_power_price if history else 0.0)
    if history is not None:
        policy.record(slot, history, allocation)
    return allocation if policy.shows_prices else replace(allocation, prices=None, power_price=0.0)


def _verified(slot: Slot, claimed: object) -> Allocation:
    """Derive the rates afresh from the owners and powers."""
    if not isinstance(claimed, Allocation):
        raise TypeError(f"expected an Allocation, got {type(claimed).__name__}")
    if not math.isfinite(claimed.power_price + (claimed.upper_bound or 0.0)):
        raise ValueError("power_price and upper_bound must be finite")
    prices = claimed.prices
    allocation = slot.allocate(
        claimed.owner,
        claimed.power_w,
        power_price=float(claimed.power_price),
        prices=None if prices is None else per_user("prices", prices, slot.users, high=HIGHEST_PRICE),
        upper_bound=None if claimed.upper_bound is None else float(claimed.upper_bound),
    )
    if allocation.upper_bound is not None and allocation.upper_bound < allocation.utility * (1 - 1e-9):
        raise ValueError(
            f"upper_bound {allocation.upper_bound:g} is below its own utility {allocation.utility:g}"
        )
    return allocation


def _check_memory(policy: Policy, history: History, users: int) -> None:
    """The cell keeps what the policy wrote to its history, so that must be fit to keep."""
    history.user_memory = np.ascontiguousarray(history.user_memory, dtype=float)
    history.cell_memory = np.array(history.cell_memory, dtype=float)
    shapes = (len(policy.user_state), users), (len(policy.cell_state),)
    if (history.user_memory.shape, history.cell_memory.shape) != shapes:
        raise ValueError(f"user_memory and cell_memory must keep their shapes, {shapes}")
    if history.rate_margin is not None:
        history.rate_margin = float(history.rate_margin)
        if not math.isfinite(history.rate_margin):
            raise ValueError("rate_margin must be finite")
    if history.parked != {}:
        history.parked = {operator.index(row): str(reason) for row, reason in history.parked.items()}
        if not all(0 <= row < users for row in history.parked):
            raise ValueError(f"parked: expected rows from 0 to {users - 1}, got {sorted(history.parked)}")
