"""A cell's statistics on the wire."""

from slotwise.allocation.reasons import Reason
from slotwise.wire.base import Reply


class FlowStats(Reply):
    """One flow's figures."""

    id: str
    """Its id."""
    demand_bps: float | None = None
    """The mean over the window, in bit/s."""
    window_rate_bps: float
    """The mean delivered rate over the window, in bit/s."""
    in_outage: bool
    """Whether the last window was in outage."""
    outage: float
    """The share of `judged_windows` that were in outage."""
    judged_windows: int = 0
    """One for each slot from its first full window on. While it is 0, `outage` says nothing yet."""
    utility: float
    """At `window_rate_bps`."""
    mean_utility: float
    """Over `judged_windows`."""
    price: float | None = None
    """Of one bit/s, when the policy last set one."""
    parked: str | None = None
    """Why the policy set it aside in the last slot."""
    slice: str | None = None
    """The id of its slice."""
    delay_budget_s: float | None = None
    """Its own, or its 5QI's. It is left out for a user with `flows`."""
    late_share: float | None = None
    """With a delay budget: the share of its time for which its traffic was late or discarded."""
    late_now: bool | None = None
    """With a delay budget: whether any of its traffic was late or discarded within the window."""
    cause: Reason | None = None
    """If it waited with data within the window: the commonest reason of late for which it got nothing."""
    head_delay_s: float | None = None
    """The age of its oldest byte at the start of its last slot. It is left out for a full buffer."""
    backlog_bytes: float | None = None
    """What its last slot's grant left in its queue. It is left out for a full buffer."""
    discarded_share: float = 0.0
    """Of the bytes that have left its queue, the share that was discarded."""


class UserStats(FlowStats):
    """One user's figures. With `flows`, its rates and counts are their sums, and its shares are their means."""

    mean_sinr_db: float | None = None
    """As sent or as estimated, in dB."""
    bler: float | None = None
    """The share of first transmissions that failed, over about its last 1,000 grants with feedback."""
    target_bler: float | None = None
    """What link adaptation aims at: its own, or else the cell's."""
    mcs: int | None = None
    """The MCS index of its last grant."""
    offset_db: float | None = None
    """What link adaptation adds to its reports, in dB."""
    flows: list[FlowStats] | None = None
    """Those that it declares, in their order."""


class SliceStats(Reply):
    """One slice's share against its bounds."""

    id: str
    """The slice's id."""
    share: float
    """Of the usable PRBs over the window, the part that its users were granted."""
    dedicated_share: float
    """The share that is kept for it even when it is idle."""
    min_share: float
    """The share that it gets whenever it wants it."""
    max_share: float
    """The share that it never passes."""


class CellStats(Reply):
    """A cell's figures, and those of its users and slices."""

    id: str
    """The cell's id."""
    policy: str
    """The name of its policy."""
    slot: int | None = None
    """The last slot's number."""
    slots: int
    """Slots counted, skipped ones included."""
    window_rate_bps: float
    """The sum over the users, in bit/s."""
    outage: float
    """The share of `judged_windows` that were in outage."""
    judged_windows: int = 0
    """The sum over the users, those who have left included. While it is 0, `outage` says nothing yet."""
    utility: float
    """The sum over the users."""
    mean_utility: float
    """The sum over the users."""
    power_price: float | None = None
    """What one more watt would have added in the last slot."""
    rate_margin: float | None = None
    """The factor over their demand at which the policy aims for users: the paper's η."""
    load: float | None = None
    """The share of the usable PRBs or subcarriers that were granted, as a moving mean over about a window."""
    bler: float | None = None
    """The users' mean share of failed first transmissions, weighted by their grants with feedback."""
    late_share: float | None = None
    """The mean `late_share` of the flows with a delay budget."""
    slices: list[SliceStats] | None = None
    """In the order of the cell's."""
    users: list[UserStats]
    """In the order of the cell's."""
