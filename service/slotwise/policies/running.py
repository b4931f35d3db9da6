"""Running a policy: refuse what it cannot honour, and trust nothing that another package's policy returns."""

import copy
import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from slotwise.allocation.by_price import allocate_by_price, with_dual_bound
from slotwise.allocation.slot import Allocation, Slot
from slotwise.errors import InvalidInput, PolicyFailed, SlotwiseError
from slotwise.numeric import Floats
from slotwise.policies.catalogue import is_ours, known_policies
from slotwise.policies.history import History
from slotwise.policies.policy import Policy, sets_prices
from slotwise.radio.channel import per_user
from slotwise.radio.curves import Curves

_FIELDS = {
    "link": 'carrier.link "cqi"',
    "mcs": 'carrier.link "mcs"',
    "equal_power": "carrier.equal_power",
    "uplink": 'carrier.direction "uplink"',
}
HIGHEST_PRICE = 1e200


def check_honours(policy: Policy, constraints: Sequence[str], field: str = "") -> None:
    for constraint in constraints:
        if constraint not in policy.honours or (
            constraint in ("slices", "uplink") and not sets_prices(policy)
        ):
            able = ", ".join(name for name, other in known_policies().items() if constraint in other.honours)
            raise InvalidInput(
                f"{field or _FIELDS.get(constraint, constraint)}: policy {policy.name} cannot honour it; "
                f"these can: {able}",
                "unsupported",
            )


def check_sets_prices(policy: Policy, field: str) -> None:
    if not sets_prices(policy):
        raise InvalidInput(
            f"{field}: policy {policy.name} chooses blocks itself, so it cannot honour it. Any policy that sets "
            "prices can, such as adaptive or proportional_fair",
            "unsupported",
        )


def check_demands(policy: Policy, ids: Sequence[str], curves: Curves) -> None:
    if policy.needs_demand and not curves.demand_bps.all():
        raise InvalidInput(
            f"demand_bps: policy {policy.name} needs one for each user, and user "
            f"{ids[int(curves.demand_bps.argmin())]!r} has none. Give a best-effort user a nominal demand and "
            'the utility "log"'
        )


def allocate_once(policy: Policy, slot: Slot) -> Allocation:
    """Schedule a slot that has no cell."""
    check_honours(policy, slot.constraints)
    if policy.needs_cell():
        raise InvalidInput(
            f"policy: {policy.name} needs a cell; create one at /v1/cells/{{id}}, or a slotwise.Scheduler",
            "needs_cell",
        )
    try:
        if not sets_prices(policy):
            return own_allocation(policy, slot, None)
        return as_shown(policy, slot, allocate_by_price(*price_flows(policy, slot, None)))
    except (Exception, SystemExit) as error:
        blame(policy, error)


def price_flows(policy: Policy, slot: Slot, history: History | None) -> tuple[Slot, Floats]:
    """The slot with any limits that the policy puts on its flows' bids, and the policy's prices."""
    asked = policy.prices(slot, history)  # type: ignore[arg-type]
    prices = per_user("prices", asked, len(slot.sinr), 0.0, HIGHEST_PRICE)
    if history is not None and history.enough_bps is not None:
        enough_bps = per_user("enough_bps", history.enough_bps, slot.users, 0.0, math.inf)
        slot = replace(slot, enough_bps=np.minimum(enough_bps, 1e60))
    return slot, slot.curves.weight if asked is slot.curves.weight else prices


def as_shown(policy: Policy, slot: Slot, allocation: Allocation, *, sliced: bool = False) -> Allocation:
    """An allocation at the policy's prices, as replies and statistics show it."""
    if not policy.shows_prices:
        return replace(allocation, prices=None, power_price=0.0)
    if allocation.prices is slot.curves.weight and not sliced:
        return with_dual_bound(slot, allocation)
    return allocation


def own_allocation(policy: Policy, slot: Slot, history: History | None) -> Allocation:
    """The answer of a policy that chooses blocks and powers itself."""
    ours = is_ours(type(policy))
    given = slot if ours else copy.deepcopy(slot)
    claimed = policy.allocate(given) if history is None else policy.schedule(given, history)
    return claimed if ours else _verified(slot, claimed)


def blame(policy: Policy, error: BaseException) -> NoReturn:
    """Raise what a caller should see of an error that came up while the policy ran."""
    if isinstance(error, SlotwiseError) and is_ours(type(policy)):
        raise error
    raise PolicyFailed(f"policy {policy.name} failed: {type(error).__name__}: {error}") from error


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


def check_memory(policy: Policy, history: History, users: int) -> None:
    """The cell keeps what the policy wrote to its history, so that must be fit to keep."""
    if is_ours(type(policy)):
        return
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
