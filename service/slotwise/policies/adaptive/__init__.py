"""The `adaptive` policy: measure each flow, park under overload, and set prices by one law."""

from slotwise.policies.adaptive.policy import Adaptive

__all__ = ["Adaptive"]
