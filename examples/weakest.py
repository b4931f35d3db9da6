"""A policy of your own. Try it with: slotwise-bs compare nr-rates --policy examples/weakest.py:Weakest"""

from slotwise.cells import Policy


class Weakest(Policy):
    """Prefers the users who have had the least of late."""

    name = "weakest"

    sharpness: float = 4.0
    """At 1 this is proportional fair. Higher, it evens out the rates."""

    def prices(self, slot, history):
        return (history.window_rate_bps / 1e6 + 0.01) ** -self.sharpness
