"""A zones frame as arrays. Reading and writing an object for each user costs several times the map."""

from typing import Self

import numpy as np
from pydantic import model_validator

from slotwise.numeric import Floats, Ints
from slotwise.wire.arrays import Array, IntegerArray, flat
from slotwise.wire.base import examples
from slotwise.wire.limits import Limits
from slotwise.wire.zones import PAPER_CARRIER, REPORTS, FrameOfPlan, FrameTotals
from slotwise.zones import Plan, map_frame
from slotwise.zones.per_user import column, require


class FrameArrays(FrameTotals):
    """Each array has a value for each user, in the request's order."""

    in_range: IntegerArray
    """1 or 0. A user in range with no slots was rejected for want of room."""
    modulation: IntegerArray
    """Points of the constellation; 0 unless the user is served."""
    first_slot: IntegerArray
    """Subcarrier × `frame_symbols` + symbol; -1 unless the user is served."""
    slots: IntegerArray
    """How many follow from `first_slot`."""
    rate_bps: Array
    """0 unless the user is served."""


class FrameArraysRequest(FrameOfPlan):
    """Give exactly one of `distance_m`, `mean_gain_db` and `zone`, with a value for each user."""

    model_config = examples({"plan": {"carrier": PAPER_CARRIER}, "distance_m": [40, 95, 160]})

    distance_m: Array | None = None
    """The shadowed distance: the one at which path loss alone would give the user's mean gain."""
    mean_gain_db: Array | None = None
    """Path loss and shadowing without fading, as a gain: negative."""
    zone: Array | None = None
    """From 1, the innermost, to the number of modulations."""
    demand_bps: Array | None = None
    """The least each is served with, and its weight when rates are shared. The default is `min_rate_bps`."""

    @model_validator(mode="after")
    def _has_one_report(self) -> Self:
        if len(given := self._reports()) != 1:
            raise ValueError(
                f"expected exactly one of {', '.join(REPORTS)}, got {' and '.join(given) or 'none'}"
            )
        return self

    def _reports(self) -> list[str]:
        return [name for name in REPORTS if getattr(self, name) is not None]

    @property
    def user_count(self) -> int:
        return int(getattr(self, self._reports()[0]).size)

    def check(self, limits: Limits) -> None:
        limits.check(self._reports()[0], self.user_count, "max_frame_users")
        super().check(limits)

    def answer(self) -> FrameArrays:
        plan = self._plan()
        demand_bps = None if self.demand_bps is None else flat(self.demand_bps)
        frame = map_frame(plan, self._zones(plan), demand_bps, self.frame_symbols)
        return FrameArrays(
            common_rate_bps=frame.common_rate_bps,
            demand_ratio=frame.demand_ratio,
            subcarrier_power_w=plan.scenario.carrier.even_power_w,
            in_range=frame.in_range.view(np.uint8),
            modulation=frame.modulation,
            first_slot=frame.first_slot,
            slots=frame.slots,
            rate_bps=frame.rate_bps,
        )

    def _zones(self, plan: Plan) -> Ints | Floats:
        (name,) = self._reports()
        report, most = column(name, flat(getattr(self, name))), len(self.plan.modulations)
        if name == "zone":
            require(name, report, report <= most, f"1 to {most}, one for each modulation")
            return report
        return plan.zone_at(report) if name == "distance_m" else plan.zone_at_gain(report)
