"""What lasts between slots. The public names are those a policy in another package needs."""

from slotwise.policies.history import History
from slotwise.policies.policy import Policy

__all__ = ["History", "Policy"]
