"""What a cell's slots have shown of its users and its capacity, for admission to build on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from slotwise.cells.config import CellConfig, FlowKey, flows_of
from slotwise.cells.state.cell_state import CellState
from slotwise.numeric import Floats
from slotwise.policies.adaptive import Adaptive
from slotwise.radio.carrier import Carrier
from slotwise.radio.utility import User

_QUANTILES = (np.arange(200) + 0.5) / 200


@dataclass
class Evidence:
    """The mappings hold only users who have been in a slot, and their flows."""

    rate_margin: float | None = None
    mean_sinr: dict[str, float] = field(default_factory=dict)
    demand_bps: dict[FlowKey, float] = field(default_factory=dict)
    """The mean over the window, for flows whose demands are sent with slots."""
    in_outage: set[FlowKey] = field(default_factory=set)
    selectivity: float = 1.0
    """How much a SINR varies over the band: 0 if flat, 1 under Rayleigh fading."""
    efficiency: float = 1.0
    """The rates that the cell reaches, over those of `whole_cell_bps`."""


def whole_cell_bps(carrier: Carrier, mean_sinr: Floats, users: int, selectivity: float) -> Floats:
    """A user's rate over its share of the band, when each subcarrier goes to the luckiest of `users`."""
    best_fades = -np.log1p(-(_QUANTILES ** (1 / users)))
    sinr = mean_sinr / carrier.gap * (1 + selectivity * (np.exp(np.log(best_fades).mean()) - 1))
    sinr = np.minimum(sinr, carrier.model.peak_sinr)
    rate_bps: Floats = carrier.bps_per_nat * carrier.total_width * np.log1p(sinr)
    return rate_bps


def gather(cell: CellState, config: CellConfig, users: Mapping[str, User]) -> Evidence:
    """What still holds if the cell had this `config`, which has the same carrier, and these `users`."""
    evidence, same_policy = Evidence(), config.policy == cell.config.policy
    flows = flows_of(users)
    for (key, terms), flow in zip(cell.flows.items(), cell.arrays.flows, strict=True):
        if (mean_sinr := cell.arrays.users[flow.user].mean_sinr) >= 0:
            evidence.mean_sinr[key.user] = float(mean_sinr)
            if flow.sends_demand and flows.get(key) == terms:
                evidence.demand_bps[key] = float(flow.window_demand_bps)
            if flow.in_outage and same_policy and len(flows) >= len(cell.flows):
                evidence.in_outage.add(key)
    sinr = cell.channel_sample[cell.channel_sample.any(axis=1)].astype(float)
    if len(sinr):
        evidence.selectivity = min(float((sinr / sinr.mean(axis=1, keepdims=True)).var(axis=1).mean()), 1.0)
    if same_policy and isinstance(config.policy, Adaptive):
        _calibrate(cell, evidence, config.policy.whole_cell_bps(cell.user_memory, cell.cell_memory))
    return evidence


def _calibrate(cell: CellState, evidence: Evidence, measured_bps: Floats) -> None:
    """`adaptive` measures its own capacity, with all that the model leaves out: lost blocks, steps, skips."""
    mean_sinr = cell.arrays.users["mean_sinr"][cell.arrays.flows["user"]]
    known = (measured_bps > 0) & (mean_sinr > 0)
    if known.any():
        model_bps = whole_cell_bps(
            cell.config.carrier, mean_sinr[known], int(known.sum()), evidence.selectivity
        )
        # So that the model gives these users the same load as was measured.
        evidence.efficiency = float(
            (1 / np.maximum(model_bps, 1e-100)).sum() / (1 / measured_bps[known]).sum()
        )
        evidence.rate_margin = cell.rate_margin
