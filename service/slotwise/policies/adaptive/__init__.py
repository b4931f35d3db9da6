"""The control law of the `adaptive` policy: measure costs, park, set targets, steer prices toward them."""

from slotwise.policies.adaptive.policy import Adaptive

__all__ = ["Adaptive"]
