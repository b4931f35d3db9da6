"""What lasts between slots. The public names are those a policy in another package needs."""

from slotwise.policies.policy import History, Policy

__all__ = ["History", "Policy"]
