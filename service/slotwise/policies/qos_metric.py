"""The metric of srsRAN's QoS scheduler, as a price."""

from pydantic import Field

from slotwise.allocation import Slot
from slotwise.numeric import Floats
from slotwise.policies.averages import Averaging
from slotwise.policies.formulas import AVERAGE_BPS, srsran_prices
from slotwise.policies.history import History


class SrsranQos(Averaging):
    """srsRAN's QoS metric: proportional fair × guarantee over mean rate × priority × head delay over budget.

    As in srsRAN Project's `scheduler_time_qos.cpp`, rates are in bytes a slot, the head delay is in whole
    milliseconds, and a factor that does not apply or would be 0 is 1. The priority is the user's weight, and
    the mean rate is that of the cell's window. srsRAN ranks whole users by the metric. Here it is divided by
    the rate with the whole band, so that the allocator can rank them on each block.
    """

    name = "srsran_qos"

    fairness: float = Field(2.0, ge=0, le=10)
    """The power of the average rate in the proportional fair factor."""
    guarantees_first: bool = True
    """The proportional fair factor is at least 1 for a user who is below its guarantee."""
    margin: float = Field(1.0, ge=1, le=10)
    """The guarantee is this many times the demand."""

    def prices(self, slot: Slot, history: History) -> Floats:
        self.fair_prices(slot, history)  # This starts the newcomers' averages.
        return srsran_prices(
            history.users,
            history.user_memory[AVERAGE_BPS],
            slot.curves.weight,
            self.margin * slot.curves.demand_bps,
            float(self.fairness),
            self.guarantees_first,
            history.slot_s,
        )
