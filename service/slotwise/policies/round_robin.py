from dataclasses import replace

import numpy as np

from slotwise.allocation.kernel.by_price import allocate_by_price
from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Ints
from slotwise.policies.policy import CONSTRAINTS, History, Policy

_ENOUGH_SLOTS = 2.0  # Users are called up until their queues would fill this many slots.


class RoundRobin(Policy):
    """Users take turns at the whole band. What a short queue leaves over goes to the next in line."""

    name = "round_robin"
    honours = CONSTRAINTS
    slow = False
    user_state = ("ticket",)
    cell_state = ("next_ticket",)

    def schedule(self, slot: Slot, history: History) -> Allocation:
        _to_the_back(history, np.flatnonzero(np.isnan(history.user_memory[0])))
        carrier, best = slot.carrier, slot.sinr.max(axis=1)
        backlog_bps = np.full(slot.users, np.inf) if slot.backlog_bps is None else slot.backlog_bps
        usable = carrier.cqi.threshold[1] if carrier.link == "cqi" else 1e-150
        line = np.argsort(history.user_memory[0])
        line = line[((best >= usable) & (backlog_bps > 0))[line]]
        # Each queue in slots, at least: no subcarrier carries more than the user's best.
        slots = backlog_bps[line] / (np.log1p(best[line]) * (carrier.bps_per_nat * carrier.total_width))
        line = line[: np.searchsorted(np.cumsum(slots), _ENOUGH_SLOTS) + 1]
        # Prices fall so steeply along the line that a better channel cannot jump it.
        prices = np.zeros(slot.users)
        prices[line] = 10 ** (-min(6, 28 / max(len(line), 1)) * np.arange(len(line), dtype=float))
        allocation = allocate_by_price(slot, prices)
        had_turn = allocation.rate_bps[line] >= backlog_bps[line]
        had_turn[:1] = True
        _to_the_back(history, line[had_turn])
        return replace(allocation, prices=None, power_price=0.0)


def _to_the_back(history: History, rows: Ints) -> None:
    first = np.fmax(history.cell_memory[0], 0.0)
    history.user_memory[0, rows] = first + np.arange(len(rows))
    history.cell_memory[0] = first + len(rows)
