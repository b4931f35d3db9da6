from slotwise.allocation import Allocation, Slot
from slotwise.allocation.slot import usable_width
from slotwise.numeric import Floats
from slotwise.policies import formulas
from slotwise.policies.history import History
from slotwise.policies.policy import Policy


class RoundRobin(Policy):
    """Users take turns at the whole band. What a short queue leaves over goes to the next in line."""

    name = "round_robin"
    shows_prices = False
    user_state = ("ticket", "used_slots")
    cell_state = ("next_ticket",)

    def prices(self, slot: Slot, history: History) -> Floats:
        tickets = history.user_memory[0]
        return formulas.prices_in_line(
            history.users, tickets.argsort(kind="stable"), tickets, history.cell_memory
        )

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        carrier, memory = slot.carrier, history.user_memory
        air_time = usable_width(slot) / carrier.total_width
        if slot.symbols is not None and carrier.grid is not None:
            air_time *= min(slot.symbols / carrier.grid.data_symbols, 1.0)
        formulas.end_turns(
            history.users, memory[0].argsort(), allocation.rate_bps, air_time, memory, history.cell_memory
        )
