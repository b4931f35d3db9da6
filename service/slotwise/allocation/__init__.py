"""One slot: subcarriers and power from a channel and the users' curves."""

from slotwise.allocation.baselines import equal_rate, equal_resource, max_min, max_rate
from slotwise.allocation.by_price import weighted_rate
from slotwise.allocation.optimum.selection import max_utility
from slotwise.allocation.searches.heuristics import heuristic_search, sequential_search
from slotwise.allocation.searches.price_iteration import dual_search
from slotwise.allocation.slot import Allocation, Slot

__all__ = [
    "Allocation",
    "Slot",
    "dual_search",
    "equal_rate",
    "equal_resource",
    "heuristic_search",
    "max_min",
    "max_rate",
    "max_utility",
    "sequential_search",
    "weighted_rate",
]
