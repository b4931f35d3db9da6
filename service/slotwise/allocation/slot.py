"""One slot's problem, and an answer to it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from slotwise.allocation.outcome import FAULTS, GRANT, Band, shannon_outcome, stepped_outcome
from slotwise.errors import InvalidInput
from slotwise.numeric import Bools, Floats, Ints, Owners, Records
from slotwise.radio.carrier import Carrier
from slotwise.radio.channel import Quantity, per_user, to_sinr
from slotwise.radio.control import NO_LIMIT, Control, aggregation_levels
from slotwise.radio.curves import Curves
from slotwise.radio.slot_fields import (
    checked_budget,
    checked_headroom,
    checked_rank,
    checked_symbols,
    usable_units,
)
from slotwise.radio.utility import User

_FULL_BUFFERS, _NONE = np.empty(0), np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Allocation:
    """Who transmits where, at what power. Always feasible, and the rates follow from the powers."""

    owner: Owners
    """A subcarrier each: the user's row, or −1 where unused."""
    power_w: Floats
    """A subcarrier each."""
    rate_bps: Floats
    """A user each, never more than its backlog fills."""
    utility: float
    """The sum of the users' curves at `rate_bps`."""
    power_price: float = 0.0
    """What one more watt would add to Σ prices × rate. 0 where the policy does not price power."""
    prices: Floats | None = None
    """A user each: the price of one bit/s, where the policy sets prices."""
    upper_bound: float | None = None
    """No feasible allocation has more utility."""
    gap_bound: float | None = None
    """The most by which the dual bound can exceed the optimum (Yang and Jordan's Property 4)."""
    below_tangent: Bools | None = None
    """From the searches, a user each: served, but at less than the rate with the most utility a bit."""
    cqi: Ints | None = None
    """Under the `cqi` and `mcs` links, a user each: the CQI of its grant, 0 for none."""
    grants: Records | None = None
    """Under those links, a record for each user: `layers`, `prbs`, `first_prb` and `aggregation_level`, and
    under `mcs` also `bits`, `mcs`, `power_offset_db` and `dmrs_res`. All are 0 for a user with no grant."""
    control_full: bool = False
    """Under those links: `max_grants` is reached, or `cces` has no room for some user that was left waiting."""

    @property
    def active(self) -> Bools:
        """A user each: whether it has a rate."""
        return self.rate_bps > 0


@dataclass(frozen=True, eq=False)
class Slot:
    """What is known when a slot is scheduled. `Slot.of` builds one from unchecked input."""

    carrier: Carrier
    sinr: Floats
    """Shape (users, subcarriers): linear, with the power spread evenly, after the carrier's gap."""
    curves: Curves
    backlog_bps: Floats | None = None
    """A user each: the rate that would empty its queue in this slot. None means full buffers."""
    rank: Ints | None = None
    """A user each: its layers, of which `sinr` is that of one. None means one each."""
    symbols: int | None = None
    """In place of the carrier's `data_symbols`."""
    usable: Bools | None = None
    """A unit each: whether it may be used. The power to spend is these units' even share."""
    max_grants: int | None = None
    """In place of the carrier's."""
    due: Bools | None = None
    """A user each: whether a short queue bids as if it filled a block, so as not to starve. None means all."""
    enough_bps: Floats | None = None
    """A user each: it bids for no more blocks than carry this rate. None means no limit."""
    cces: int | None = None
    """In place of the carrier's."""
    max_mcs: Ints | None = None
    """A user each: its highest MCS. None means the table's."""
    aggregation_level: Ints | None = None
    """A user each: the CCEs that its grant takes. None means that they follow from `sinr`."""
    urgent: Bools | None = None
    """A user each: whether a short queue may take the last grant, and so leave the band idle. None means all."""
    headroom: Floats | None = None
    """On the uplink, a user each: its handset's power over that of one PRB, linear. None means no limit."""

    @classmethod
    def of(
        cls,
        carrier: Carrier,
        users: Sequence[User],
        *,
        sinr: ArrayLike | None = None,
        sinr_db: ArrayLike | None = None,
        gain: ArrayLike | None = None,
        cqi: ArrayLike | None = None,
        backlog_bps: ArrayLike | None = None,
        rank: ArrayLike | None = None,
        symbols: int | None = None,
        reserved_prbs: Iterable[Sequence[int]] | None = None,
        max_grants: int | None = None,
        cces: int | None = None,
        headroom_db: ArrayLike | None = None,
    ) -> Self:
        """Give exactly one form of the channel: users × subcarriers, or one value a user."""
        forms: dict[Quantity, ArrayLike | None] = {"sinr": sinr, "sinr_db": sinr_db, "gain": gain, "cqi": cqi}
        given = [(quantity, report) for quantity, report in forms.items() if report is not None]
        if len(given) != 1:
            raise InvalidInput(f"channel: expected exactly one of {', '.join(forms)}, got {len(given)}")
        return cls(
            carrier,
            to_sinr(carrier, len(users), *given[0]),
            Curves.of(users),
            None if backlog_bps is None else per_user("backlog_bps", backlog_bps, len(users)),
            None if rank is None else checked_rank(carrier, rank, len(users)),
            None if symbols is None else checked_symbols(carrier, symbols),
            None if reserved_prbs is None else usable_units(carrier, reserved_prbs),
            checked_budget(carrier, "max_grants", max_grants),
            cces=checked_budget(carrier, "cces", cces),
            headroom=None if headroom_db is None else checked_headroom(carrier, headroom_db, len(users)),
        )

    @property
    def users(self) -> int:
        """How many there are."""
        return len(self.sinr)

    @property
    def constraints(self) -> tuple[str, ...]:
        """What holds beyond Shannon rates, free power and full buffers, by the names requests use."""
        names = self.carrier.constraints
        if self.backlog_bps is not None:
            names += ("backlog_bytes",)
        if self.rank is not None:
            names += ("rank",)
        if self.symbols is not None:
            names += ("symbols",)
        if self.usable is not None:
            names += ("reserved_prbs",)
        limits = ("max_grants", "cces", "max_mcs")
        return names + tuple(name for name in limits if getattr(self, name) is not None and name not in names)

    def allocate(
        self,
        owner: ArrayLike,
        power_w: ArrayLike,
        *,
        power_price: float = 0.0,
        prices: Floats | None = None,
        upper_bound: float | None = None,
    ) -> Allocation:
        """Check a choice of owners and powers, and work out the rates and the utility that follow.

        Under `mcs` each user's blocks must be signallable. They get the MCS that they decode, or are freed.
        """
        carrier, given = self.carrier, np.asarray(owner)
        owners, power = given.astype(np.int32), np.array(power_w, dtype=float)
        shape = (carrier.subcarriers,)
        if owners.shape != shape or power.shape != shape or given.dtype.kind not in "iu":
            raise InvalidInput(
                f"infeasible allocation: expected {shape[0]} whole-number owners and as many powers, "
                f"got shapes {list(owners.shape)} ({given.dtype}) and {list(power.shape)}"
            )
        return allocation_of(self, band_of(self), owners, power, power_price, prices, upper_bound)


def free_widths(slot: Slot) -> Floats:
    """Each unit's width, or 0 for one that may not be used."""
    width = slot.carrier.width
    return width if slot.usable is None else width * slot.usable


def usable_width(slot: Slot) -> float:
    """The width of the units that may be used: on an NR or LTE carrier, their PRBs."""
    carrier = slot.carrier
    return carrier.total_width if slot.usable is None else float(carrier.width.dot(slot.usable))


def control_of(
    carrier: Carrier, sinr: Floats, rank: Ints, max_grants: int | None, cces: int | None, levels: Ints | None
) -> Control:
    """The arguments are those of a `Slot`, but `rank` is empty for one layer each."""
    if levels is None:
        stepped = carrier.model.stepped
        levels = aggregation_levels(sinr, rank, carrier.highest_aggregation_level) if stepped else _NONE
    return Control(
        int((carrier.max_grants or carrier.subcarriers) if max_grants is None else max_grants),
        int((carrier.cces or NO_LIMIT) if cces is None else cces),
        levels,
    )


def band_of(slot: Slot) -> Band:
    carrier, rank = slot.carrier, _NONE if slot.rank is None else slot.rank
    return Band(
        slot.sinr,
        carrier.width,
        free_widths(slot),
        _FULL_BUFFERS if slot.backlog_bps is None else slot.backlog_bps,
        rank,
        carrier.even_power_w,
        carrier.equal_power,
        *control_of(carrier, slot.sinr, rank, slot.max_grants, slot.cces, slot.aggregation_level),
        _NONE if slot.max_mcs is None else slot.max_mcs,
    )


def allocation_of(
    slot: Slot,
    band: Band,
    owner: Owners,
    power_w: Floats,
    power_price: float,
    prices: Floats | None,
    upper_bound: float | None = None,
) -> Allocation:
    """`Slot.allocate` for arrays of the right types and shapes, which become the allocation's own."""
    users, link = len(slot.sinr), slot.carrier.model
    rate_bps, cqi, grants, full = np.zeros(users), None, None, False
    if link.stepped:
        cqi, grants, table = np.zeros(users, np.int64), np.zeros(users, GRANT), link.mcs_table(slot.symbols)
        fault, utility, full = stepped_outcome(
            band, slot.curves, table, owner, power_w, rate_bps, cqi, grants
        )
    else:
        fault, utility = shannon_outcome(
            band, slot.curves, slot.carrier.bps_per_nat, owner, power_w, rate_bps
        )
    if fault:
        raise InvalidInput(f"infeasible allocation: {FAULTS[fault]}")
    return Allocation(
        owner, power_w, rate_bps, utility, power_price, prices, upper_bound, None, None, cqi, grants, full
    )
