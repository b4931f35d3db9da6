"""The `adaptive` policy and its control law: follow each user, park under overload, and set prices."""

from slotwise.policies.adaptive.policy import Adaptive

__all__ = ["Adaptive"]
