"""Fade margins, limits on power, and the search for the margin that spends a budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from slotwise.errors import Infeasible, InvalidInput
from slotwise.network.model import LARGEST, SMALLEST, Network
from slotwise.network.power import Powers
from slotwise.numeric import Floats
from slotwise.radio.units import from_db

MarginKind = Literal["multiplicative", "additive", "power"]
PowerControl = Callable[[Floats], Powers]
"""A function from each user's target, in bit/s, to the powers that meet them."""
_RANGES = {"multiplicative": (SMALLEST, LARGEST), "additive": (-LARGEST, LARGEST), "power": (-300, 300)}


@dataclass(frozen=True)
class Margin:
    """`value` multiplies each demand, is added to it in bit/s, or raises each power in dB. None asks for a search."""

    kind: MarginKind = "multiplicative"
    value: float | None = None

    def check(self) -> None:
        """Refuse a margin that cannot be applied."""
        if self.kind not in _RANGES:
            raise InvalidInput(
                f"margin.kind: expected one of {', '.join(get_args(MarginKind))}, got {self.kind!r}"
            )
        least, most = _RANGES[self.kind]
        if self.value is not None and not least <= self.value <= most:
            raise InvalidInput(
                f"margin.value: expected {least:g} to {most:g} for the kind {self.kind!r}, got {self.value:g}"
            )

    def targets(self, demand_bps: Floats) -> Floats:
        """The rates that power control aims for."""
        if self.value is None or self.kind == "power":
            return demand_bps
        if self.kind == "multiplicative":
            return demand_bps * self.value
        if (demand_bps + self.value <= 0).any():
            raise InvalidInput(
                f"margin.value: expected more than {-demand_bps.min():g}, which cancels a demand, got {self.value:g}"
            )
        return demand_bps + self.value


@dataclass(frozen=True)
class Budget:
    """The limits on the total power and on each cell's. Either may be infinite."""

    total_w: float
    caps_w: Floats

    def used(self, cell_power_w: Floats) -> float:
        """The largest part of any limit that these powers take."""
        return float(max(cell_power_w.sum() / self.total_w, (cell_power_w / self.caps_w).max()))

    def fill(self, cell_power_w: Floats) -> Floats:
        """Scale all the powers by one factor, until the total or a cap is reached."""
        return np.minimum(cell_power_w / self.used(cell_power_w), self.caps_w)


def apply_margin(network: Network, control: PowerControl, margin: Margin) -> Powers:
    powers = control(margin.targets(network.demand_bps))
    if margin.kind == "power" and margin.value is not None:
        return replace(powers, cell_power_w=powers.cell_power_w * from_db(margin.value))
    return powers


def spend(network: Network, control: PowerControl, kind: MarginKind, budget: Budget) -> tuple[Margin, Powers]:
    """The largest margin of this kind that the budget allows. Too small a budget gives one below the demands."""
    if kind == "power":
        try:
            powers = control(network.demand_bps)
        except Infeasible:
            raise Infeasible(
                "demand_bps: no power meets these demands, so there is none to add a power margin to; "
                "lower them, or use a multiplicative margin"
            ) from None
        value = -10 * math.log10(budget.used(powers.cell_power_w))
    else:
        value, powers = _search(network, control, kind, budget)
    return Margin(kind, value), replace(powers, cell_power_w=budget.fill(powers.cell_power_w))


def _search(
    network: Network, control: PowerControl, kind: MarginKind, budget: Budget
) -> tuple[float, Powers]:
    from scipy.optimize import brentq

    demand, least_bps = network.demand_bps, float(network.demand_bps.min())
    tried: list[tuple[float, float, Powers]] = []

    def overspend(log_factor: float) -> float:
        """How far the budget is exceeded, from −1 to 1, if the least demand is multiplied by this factor."""
        factor = math.exp(log_factor)
        additive = kind == "additive"
        try:
            powers = control(demand - least_bps + least_bps * factor if additive else demand * factor)
        except Infeasible:
            return 1.0
        log_used = math.log(budget.used(powers.cell_power_w))
        tried.append((abs(log_used), least_bps * (factor - 1) if additive else factor, powers))
        return math.tanh(log_used / 4)

    rising = overspend(0.0) < 0
    near, far = 0.0, 0.5 if rising else -0.5
    while (overspend(far) < 0) == rising:
        if abs(far) > 500:
            raise Infeasible(
                f"total_power_w: no {kind} margin brings the demands within {budget.total_w:g} W and the caps; "
                "raise the power or lower the demands"
            )
        near, far = far, 2 * far
    brentq(overspend, near, far, xtol=1e-12, maxiter=80, disp=False)
    return min(tried, key=lambda attempt: attempt[0])[1:]
