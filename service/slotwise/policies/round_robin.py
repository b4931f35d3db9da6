import numpy as np

from slotwise.allocation import Allocation, Slot
from slotwise.numeric import Floats, Ints
from slotwise.policies.history import History
from slotwise.policies.policy import Policy

_DECADES = 28  # From the first in line to the last: what the kernel's float32 bids can tell apart.
_ENOUGH_SLOTS = 2.0  # Prices fall steeply until the queues would fill this many slots, and are level after.


class RoundRobin(Policy):
    """Users take turns at the whole band. What a short queue leaves over goes to the next in line."""

    name = "round_robin"
    shows_prices = False
    user_state = ("ticket",)
    cell_state = ("next_ticket",)

    def prices(self, slot: Slot, history: History) -> Floats:
        """They fall so steeply along the line that a better channel cannot jump it."""
        _to_the_back(history, np.flatnonzero(np.isnan(history.user_memory[0])))
        line, prices = _line(history), np.zeros(slot.users)
        slots = (history.users["sendable_bps"] / np.maximum(history.band_bps, 1e-30))[line]
        called = min(int(np.searchsorted(np.cumsum(slots), _ENOUGH_SLOTS)) + 1, len(line))
        places = np.arange(len(line), dtype=float)
        decades = min(6, _DECADES / max(called, 1)) * np.minimum(places, called)
        prices[line] = 10**-decades / (1 + np.maximum(places - called, 0))
        return prices

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        line = _line(history)
        rate_bps = allocation.rate_bps[line]
        had_turn, served = rate_bps >= history.users["sendable_bps"][line], np.flatnonzero(rate_bps)
        first_of_slice = np.unique(history.users["slice"][line[served]], return_index=True)[1]
        had_turn[served[first_of_slice]] = True
        _to_the_back(history, line[had_turn])


def _line(history: History) -> Ints:
    line = np.argsort(history.user_memory[0])
    waiting: Ints = line[history.competes[line]]
    return waiting


def _to_the_back(history: History, rows: Ints) -> None:
    first = np.fmax(history.cell_memory[0], 0.0)
    history.user_memory[0, rows] = first + np.arange(len(rows))
    history.cell_memory[0] = first + len(rows)
