"""The interface that every policy implements."""

from dataclasses import dataclass
from typing import ClassVar

from pydantic import BaseModel, ConfigDict

from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Bools, Floats
from slotwise.pricing import RateTable

CONSTRAINTS = frozenset({"backlog_bytes", "link", "equal_power"})


@dataclass(eq=False)
class History:
    """What a cell remembers. Arrays have one value for each of the slot's users, in the slot's order.

    It is a copy: the cell keeps what a policy writes to `user_memory`, `cell_memory`, `parked` and
    `rate_margin` only if the slot succeeds.
    """

    window_slots: int
    max_outage: float
    table: RateTable | None
    age_slots: Floats
    """Slots since the user joined."""
    busy_slots: Floats
    """Slots since the user joined or its queue was last empty."""
    window_rate_bps: Floats
    """The mean rate over the last `window_slots` slots, or over the user's life if that is shorter."""
    window_demand_bps: Floats
    """The mean demand over the same slots."""
    last_rate_bps: Floats
    in_outage: Bools
    mean_sinr_db: Floats
    """As sent with this slot, or else estimated from recent slots. Before the carrier's gap."""
    last_power_price: float
    user_memory: Floats
    """A row for each name in the policy's `user_state`. NaN until the policy first writes it."""
    cell_memory: Floats
    """A value for each name in the policy's `cell_state`. NaN until the policy first writes it."""
    parked: dict[int, str]
    """The users that the policy has set aside in this slot, by row, each with the reason."""
    rate_margin: float | None = None
    """The factor over their demand at which the policy aims for users, if it has one."""


class Policy(BaseModel):
    """A way to schedule. Its fields are its options, and its docstring's first paragraph describes it.

    A policy that needs only the slot overrides `allocate`. One that needs a cell overrides `schedule`.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    name: ClassVar[str]
    needs_demand: ClassVar[bool] = False
    needs_table: ClassVar[bool] = False
    honours: ClassVar[frozenset[str]] = frozenset()
    """Which of `backlog_bytes`, `link` (CQI) and `equal_power` it handles. The rest are refused for it."""
    slow: ClassVar[bool] = True
    """Run off the event loop. Only a policy that takes a few kernel calls' time should set this false."""
    user_state: ClassVar[tuple[str, ...]] = ()
    cell_state: ClassVar[tuple[str, ...]] = ()

    def allocate(self, slot: Slot) -> Allocation:
        raise NotImplementedError

    def schedule(self, slot: Slot, history: History) -> Allocation:
        return self.allocate(slot)

    @classmethod
    def needs_cell(cls) -> bool:
        return cls.allocate is Policy.allocate
