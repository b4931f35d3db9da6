"""The uplink's kernels are compiled when a cell first needs them, so that no slot waits and nobody else pays."""

from functools import cache

from slotwise.allocation.by_price import weighted_rate
from slotwise.allocation.slot import Slot
from slotwise.radio import Carrier, User


@cache
def compile_uplink() -> None:
    weighted_rate(Slot.of(Carrier.nr(5e6, 30e3, direction="uplink"), [User()], sinr=[1.0]))
