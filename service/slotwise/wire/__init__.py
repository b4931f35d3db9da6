"""The contract: every request and reply, as a typed model."""

from slotwise.allocation.grants import Grant
from slotwise.wire.base import Problem
from slotwise.wire.carriers import Carrier, Nr
from slotwise.wire.cells import Cell, CellRequest, Slice
from slotwise.wire.history import UserHistory
from slotwise.wire.policies import PolicyInfo
from slotwise.wire.radio import Channel, Flow, User
from slotwise.wire.slots import AllocateRequest, Allocation, SlotRequest
from slotwise.wire.stats import CellStats, UserStats

__all__ = [
    "AllocateRequest",
    "Allocation",
    "Carrier",
    "Cell",
    "CellRequest",
    "CellStats",
    "Channel",
    "Flow",
    "Grant",
    "Nr",
    "PolicyInfo",
    "Problem",
    "Slice",
    "SlotRequest",
    "User",
    "UserHistory",
    "UserStats",
]
