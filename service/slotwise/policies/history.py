"""What a cell tells its policy."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from slotwise.numeric import Bools, Floats
from slotwise.pricing import RateTable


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
    """Slots since the user's first, skipped ones included."""
    busy_slots: Floats
    """Slots since the user's first or since its queue was last empty."""
    window_rate_bps: Floats
    """The mean rate over the last `window_slots` slots, or over the user's life if that is shorter."""
    window_demand_bps: Floats
    """The mean demand over the same slots."""
    last_rate_bps: Floats
    """In the last slot that named the user, less what feedback has taken back."""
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
    enough_bps: Floats | None = None
    """`prices` may set this, a user each. A user then bids for no more blocks than carry that rate."""

    # The rest are not arguments of the constructor, since only a cell can give them.
    competes: Bools = field(init=False, repr=False)
    """The user has something that it may send, and a channel that can carry it."""
    band_bps: Floats = field(init=False, repr=False)
    """About the rate that the user would have in this slot with the whole band."""
    elapsed_slots: Floats = field(init=False, repr=False)
    """Since the last slot that named the user: 1 with no gap."""
    lost_bps: Floats = field(init=False, repr=False)
    """What feedback has taken back from the user's earlier rates since then. A late ACK counts against it."""
    head_delay_s: Floats = field(init=False, repr=False)
    """The age of the oldest queued byte: as sent, or else estimated from the backlogs, or else 0."""
    delay_budget_s: Floats = field(init=False, repr=False)
    """Infinite for a user with none."""
    users: NDArray[Any] = field(init=False, repr=False)
    """For compiled code: a read-only record a user, whose fields have the names of the arrays above."""
    ring: NDArray[Any] = field(init=False, repr=False)
    """Read-only. `ring[(slots - n) % len(ring), user.column]` has the `rate_bps` and `demand_bps` n slots ago."""
    slots: int = field(init=False, repr=False)
    """The slots that the cell has counted before this one, skipped ones included."""
    slot_number: int = field(init=False, repr=False)
    """This slot's number, as the base station sent it."""
    ids: tuple[str, ...] = field(init=False, repr=False)
    """Each row's id: its user's, or `user/flow` for a declared flow."""
    slice_shares: Floats = field(init=False, repr=False)
    """Read-only. Row `users["slice"]` has a slice's dedicated, minimum and maximum shares; the last is for no slice."""
    slot_s: float = field(init=False, repr=False)
    """The slot's length in seconds."""
