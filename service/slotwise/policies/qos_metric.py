"""The metric of srsRAN's QoS scheduler, as a price."""

import math

import numpy as np
from pydantic import Field

from slotwise.allocation import Slot
from slotwise.numeric import Floats, Records, compiled
from slotwise.policies.averages import Averaging
from slotwise.policies.formulas import AVERAGE_BPS
from slotwise.policies.history import History

_MOST_SHORTFALL = 1e6  # Guarantee over mean rate, for a flow that has had nothing.
_LEAST_BYTES = 1e-3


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
        return _metric_prices(
            history.users,
            history.user_memory[AVERAGE_BPS],
            slot.curves.weight,
            self.margin * slot.curves.demand_bps,
            float(self.fairness),
            self.guarantees_first,
            history.slot_s,
        )


@compiled
def _metric_prices(
    flows: Records,
    average_bps: Floats,
    weight: Floats,
    guarantee_bps: Floats,
    fairness: float,
    guarantees_first: bool,
    slot_s: float,
) -> Floats:
    prices = np.zeros(len(flows))
    for row in range(len(flows)):
        flow = flows[row]
        if not flow.competes:
            continue
        band_bytes = max(flow.band_bps * slot_s / 8, _LEAST_BYTES)
        fair = band_bytes / max(average_bps[row] * slot_s / 8, _LEAST_BYTES) ** fairness
        shortfall = lateness = 1.0
        if guarantee_bps[row] > 0:
            shortfall = guarantee_bps[row] / max(flow.window_rate_bps, guarantee_bps[row] / _MOST_SHORTFALL)
        if guarantees_first and shortfall > 1:
            fair = max(fair, 1.0)
        waited_s = np.floor(flow.head_delay_s * 1e3 + 1e-6) / 1e3
        if waited_s > 0 and flow.delay_budget_s < math.inf:
            lateness = min(waited_s / flow.delay_budget_s, 1e6)
        prices[row] = fair * shortfall * weight[row] * lateness / band_bytes
    return prices
