"""Compiled checks that an allocation is feasible and that its rates are right."""

from slotwise.numeric import Floats, Ints, compiled

RATE_TOLERANCE = 1e-5
FAULTS = (
    "",
    "an owner is not one of the users",
    "a power is negative or not a number",
    "a subcarrier has power and no owner",
    "a power is not the even share, on a carrier with equal_power",
    "the powers sum to {:g} W of {:g} W",
)


@compiled
def first_fault(owner: Ints, power_w: Floats, users: int, even_w: Floats, equal_power: bool) -> int:
    """The index in `FAULTS` of the first rule that the allocation breaks, or 0 if it breaks none."""
    used_w, budget_w = 0.0, 0.0
    for unit in range(len(owner)):
        if not -1 <= owner[unit] < users:
            return 1
        if not power_w[unit] >= 0:
            return 2
        if power_w[unit] and owner[unit] < 0:
            return 3
        if power_w[unit] and equal_power and abs(power_w[unit] / even_w[unit] - 1) > 1e-6:
            return 4
        used_w, budget_w = used_w + power_w[unit], budget_w + even_w[unit]
    return 0 if used_w <= budget_w * (1 + 1e-9) else 5


@compiled
def rates_agree(given: Floats, right: Floats) -> bool:
    agree = True
    for each in range(len(right)):
        agree &= abs(given[each] - right[each]) <= RATE_TOLERANCE * right[each] + 1e-9
    return agree
