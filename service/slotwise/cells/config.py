"""What a cell is set up with: its rules, its slices, and what each user is promised."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.numeric import Ints
from slotwise.policies.policy import Policy
from slotwise.radio.carrier import Carrier
from slotwise.radio.utility import User

# TS 23.501 Table 5.7.4-1: the priority level (lower goes first) and the packet delay budget in ms.
_FIVE_QI = {
    1: (20, 100),
    2: (40, 150),
    3: (30, 50),
    4: (50, 300),
    65: (7, 75),
    66: (20, 100),
    67: (15, 100),
    71: (56, 150),
    72: (56, 300),
    73: (56, 300),
    74: (56, 500),
    75: (25, 50),
    76: (56, 500),
    5: (10, 100),
    6: (60, 300),
    7: (70, 100),
    8: (80, 300),
    9: (90, 300),
    69: (5, 60),
    70: (55, 200),
    79: (65, 50),
    80: (68, 10),
    82: (19, 10),
    83: (22, 10),
    84: (24, 30),
    85: (21, 5),
    86: (18, 5),
    87: (25, 5),
    88: (25, 10),
    89: (25, 15),
    90: (25, 20),
}
_DEFAULT_BEARER = 9


def five_qi_defaults(five_qi: int) -> dict[str, float]:
    """The weight is ours: inverse to the priority level, and 1 for the default bearer."""
    if five_qi not in _FIVE_QI:
        raise InvalidInput(f"five_qi: expected one of {', '.join(map(str, sorted(_FIVE_QI)))}; got {five_qi}")
    priority, budget_ms = _FIVE_QI[five_qi]
    return {"weight": _FIVE_QI[_DEFAULT_BEARER][0] / priority, "delay_budget_s": budget_ms / 1000}


@dataclass(frozen=True)
class Subscriber(User):
    """A user with more than a curve."""

    delay_budget_s: float | None = None
    max_rate_bps: float | None = None
    slice: str | None = None
    max_mcs: int | None = None
    target_bler: float | None = None
    whole_frames: bool = False
    flows: tuple[tuple[str, "Subscriber"], ...] = ()
    """By id. A user that has none is its own one flow."""

    @classmethod
    def of(cls, user: User) -> "Subscriber":
        return user if isinstance(user, Subscriber) else cls(user.demand_bps, user.weight, user.utility)


class FlowKey(NamedTuple):
    user: str
    flow: str | None = None
    """None for the one flow of a user that declares none."""

    @property
    def label(self) -> str:
        return self.user if self.flow is None else f"{self.user}/{self.flow}"

    def __str__(self) -> str:
        return ("" if self.flow is None else f"flow {self.flow!r} of ") + f"user {self.user!r}"


def flows_of(users: Mapping[str, User]) -> dict[FlowKey, Subscriber]:
    """Every flow, user by user. A lone flow takes its user's cap as its own."""
    flows = {}
    for user_id, given in users.items():
        user = Subscriber.of(given)
        for flow_id, flow in user.flows or ((None, user),):
            if len(user.flows) == 1 and user.max_rate_bps:
                flow = replace(flow, max_rate_bps=min(flow.max_rate_bps or math.inf, user.max_rate_bps))
            flows[FlowKey(user_id, flow_id)] = flow
    return flows


class Slice(NamedTuple):
    """Shares of the PRBs, as in TS 28.541's RRMPolicyRatio."""

    id: str
    dedicated_share: float = 0.0
    min_share: float = 0.0
    max_share: float = 1.0


@dataclass(frozen=True)
class CellConfig:
    carrier: Carrier
    policy: Policy
    window_slots: int
    slot_s: float
    max_outage: float
    admission: bool = False
    target_bler: float = 0.1
    unknown_users: Literal["refuse", "skip"] = "refuse"
    absent_users: Literal["unserved", "idle"] = "unserved"
    slices: tuple[Slice, ...] = ()
    history_slots: int = 2000


def check_distinct(ids: Sequence[str], field: str = "users", code: str = "duplicate_user") -> None:
    if len(set(ids)) < len(ids):
        ((repeated, times),) = Counter(ids).most_common(1)
        raise InvalidInput(f"{field}: expected each id once, got {repeated!r} {times} times", code)


def max_mcs_of(carrier: Carrier, users: Mapping[str, User]) -> Ints | None:
    """Each user's highest MCS, or None if no user has one of its own. Refuses one that the link does not have."""
    given = {user_id: Subscriber.of(user).max_mcs for user_id, user in users.items()}
    if all(mcs is None for mcs in given.values()):
        return None
    carrier.model.check_takes("max_mcs")
    highest = carrier.model.highest_mcs or 0
    for user_id, mcs in given.items():
        if mcs is not None and mcs > highest:
            raise InvalidInput(
                f"max_mcs: table {carrier.cqi_table} ends at MCS {highest}, but user {user_id!r} has {mcs}"
            )
    return np.array([highest if mcs is None else mcs for mcs in given.values()], np.int64)


def slice_rows(slices: Sequence[Slice], flows: Mapping[FlowKey, Subscriber]) -> list[int]:
    """Each flow's index in `slices`, or their number for none. Refuses shares that cannot all hold."""
    check_distinct([each.id for each in slices], "slices", "invalid_input")
    for name, dedicated, least, most in slices:
        if not dedicated <= least <= most:
            raise InvalidInput(
                f"slices: {name!r} needs dedicated_share ≤ min_share ≤ max_share, "
                f"got {dedicated:g}, {least:g} and {most:g}",
                "infeasible",
            )
    if (promised := sum(each.min_share for each in slices)) > 1 + 1e-9:
        raise InvalidInput(
            f"slices: the min_share sum to {promised:g}, more than the whole cell", "infeasible"
        )
    rows: dict[str | None, int] = {each.id: row for row, each in enumerate(slices)}
    known, rows[None] = ", ".join(map(repr, rows)) or "none", len(slices)
    for key, flow in flows.items():
        if flow.slice not in rows:
            raise InvalidInput(
                f"slice: {key} is in {flow.slice!r}, but the cell's slices are: {known}", "unknown_slice"
            )
    return [rows[flow.slice] for flow in flows.values()]
