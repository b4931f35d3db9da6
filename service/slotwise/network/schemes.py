"""The six schemes of the paper's Fig. 2, behind one call."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from slotwise.errors import Infeasible, InvalidInput
from slotwise.network.convolution import ExactGenie
from slotwise.network.genie import Genie, probability
from slotwise.network.joint import joint
from slotwise.network.margins import Budget, Margin, PowerControl, apply_margin, spend
from slotwise.network.model import Indices, Network, quantities
from slotwise.network.power import Powers, flat_powers, user_powers
from slotwise.network.subchannels import best_counts, practical_counts, proportional_counts
from slotwise.numeric import Floats

Method = Literal[
    "power_first", "subchannel_first", "joint", "subchannel_only", "flat_rounding", "power_first_exact"
]
METHODS: tuple[Method, ...] = get_args(Method)
"""The names that `allocate` takes as its `method`."""
DEFAULT_MARGIN = Margin("multiplicative", 1.3)
_NEED_ONLY_A_TOTAL = ("joint", "subchannel_only")
_FEWEST_PASSES = {"joint": 30, "power_first_exact": 4}  # The evaluations of every user's outage they need.


@dataclass(frozen=True)
class Plan:
    """Each cell's power, and each user's subchannels and outage."""

    cell_power_w: Floats
    subchannels: Indices
    power_w: Floats
    outage: Floats
    """`subchannels`, `power_w` and `outage` have one value for each user."""
    margin: Margin | None
    """The margin that was given or found. It is None where the method needs none."""
    iterations: int
    converged: bool = True

    @property
    def max_outage(self) -> float:
        """The highest outage of any user."""
        return float(self.outage.max(initial=0))


def allocate(
    network: Network,
    method: Method = "power_first",
    *,
    margin: Margin | None = None,
    total_power_w: float | None = None,
    max_cell_power_w: ArrayLike | None = None,
    genie: Genie | None = None,
    tolerance: float = 1e-4,
) -> Plan:
    """Each cell's power, and each user's subchannels, power and outage.

    Give a `margin` with a value, or `total_power_w`; with neither, demands are multiplied by 1.3. From a
    margin, `joint` and `subchannel_only` get the total that `power_first` would spend. `max_cell_power_w` is
    one cap or one a cell. `joint` stops when the cells' outages differ by `tolerance` times the worst.
    """
    margin = _checked_margin(method, margin, total_power_w)
    total_w = math.inf if total_power_w is None else float(quantities("total_power_w", total_power_w))
    budget = Budget(total_w, _checked_caps(network, max_cell_power_w))
    if not network.users:
        nobody = np.zeros(0)
        return Plan(np.zeros(network.cells), nobody.astype(np.intp), nobody, nobody, None, 0)
    genie = genie or ExactGenie()

    counts = proportional_counts(network, network.demand_bps)
    control: PowerControl = partial(flat_powers, network)
    if method == "subchannel_first":
        control = partial(user_powers, network, counts=counts)
    if method in _NEED_ONLY_A_TOTAL and total_power_w is None:
        budget = replace(budget, total_w=float(apply_margin(network, control, margin).cell_power_w.sum()))
    reported = None if method in _NEED_ONLY_A_TOTAL and total_power_w is not None else margin

    if method == "subchannel_only":
        powers = Powers(
            _equal_powers(network, budget), counts / network.subchannels, np.ones(network.users), 0
        )
    elif method == "joint":
        powers = spend(network, control, "multiplicative", budget)[1]
    elif total_power_w is not None:
        reported, powers = spend(network, control, margin.kind, budget)
    else:
        powers = apply_margin(network, control, margin)
        _check_caps(powers.cell_power_w, budget)

    power_w, iterations, converged = powers.cell_power_w, powers.iterations, True
    links = network.uneven_links(power_w, powers.level, counts)
    if method == "flat_rounding":
        counts = proportional_counts(network, powers.share)
    elif method != "subchannel_first":
        counts = practical_counts(network, links)

    if isinstance(genie, ExactGenie):
        genie.afford(links, counts, _FEWEST_PASSES.get(method, 1))
    if method == "joint":
        point, iterations, converged = joint(network, power_w, counts, budget, genie, tolerance)
        power_w, counts, scores = point.cell_power_w, point.counts, point.scores
    elif method == "power_first_exact":
        counts, scores = best_counts(network, links, counts, genie)
    else:
        scores = genie(links, counts)
    user_power_w = power_w[network.cell] * powers.level * counts / network.subchannels
    return Plan(power_w, counts, user_power_w, probability(scores), reported, iterations, converged)


def _checked_margin(method: Method, margin: Margin | None, total_power_w: float | None) -> Margin:
    if method not in METHODS:
        raise InvalidInput(f"method: expected one of {', '.join(METHODS)}, got {method!r}")
    if total_power_w is None and margin in (None, Margin()):
        return DEFAULT_MARGIN
    if margin is None:
        return Margin()
    margin.check()
    if (margin.value is None) == (total_power_w is None):
        given = "neither" if total_power_w is None else "both"
        raise InvalidInput(f"margin.value: expected either it or total_power_w, got {given}")
    if total_power_w is not None and method in _NEED_ONLY_A_TOTAL:
        raise InvalidInput(f"margin: {method} uses none when it has total_power_w")
    return margin


def _checked_caps(network: Network, given: ArrayLike | None) -> Floats:
    if given is None:
        return np.full(network.cells, np.inf)
    caps_w = quantities("max_cell_power_w", given, network.cells if np.ndim(given) else None)
    return np.broadcast_to(caps_w, network.cells)


def _check_caps(cell_power_w: Floats, budget: Budget) -> None:
    cell = int((cell_power_w / budget.caps_w).argmax())
    if cell_power_w[cell] > budget.caps_w[cell]:
        raise Infeasible(
            f"max_cell_power_w: cell {cell} needs {cell_power_w[cell]:.4g} W for this margin, over its cap of "
            f"{budget.caps_w[cell]:.4g} W; lower the margin, or give total_power_w in its place"
        )


def _equal_powers(network: Network, budget: Budget) -> Floats:
    """Give every busy cell the same power, and share what a capped cell cannot take among the rest."""
    power_w, left_w = np.zeros(network.cells), budget.total_w
    for served, cell in enumerate(network.busy[np.argsort(budget.caps_w[network.busy])]):
        power_w[cell] = min(budget.caps_w[cell], left_w / (len(network.busy) - served))
        left_w -= power_w[cell]
    return power_w
