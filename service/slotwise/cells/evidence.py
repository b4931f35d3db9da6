"""What a cell's slots have shown of its users and its capacity, for admission to build on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from slotwise.cells import ledger as book
from slotwise.numeric import Floats
from slotwise.policies.adaptive import state as at
from slotwise.policies.adaptive.policy import Adaptive
from slotwise.radio.carrier import Carrier
from slotwise.radio.utility import User

if TYPE_CHECKING:
    from slotwise.cells.cell import Cell, CellConfig

_QUANTILES = (np.arange(200) + 0.5) / 200
_SLOTS_TO_CALIBRATE = 16


@dataclass
class Evidence:
    """The mappings are by id, and hold only users who have been in a slot."""

    rate_margin: float
    mean_sinr: dict[str, float] = field(default_factory=dict)
    demand_bps: dict[str, float] = field(default_factory=dict)
    """The mean over the window, which holds any demands that were sent with slots."""
    in_outage: set[str] = field(default_factory=set)
    selectivity: float = 1.0
    """How much a SINR varies over the band: 0 if flat, 1 under Rayleigh fading."""
    efficiency: float = 1.0
    """The rates that the cell reaches, over those of `whole_cell_bps`."""


def whole_cell_bps(carrier: Carrier, mean_sinr: Floats, users: int, selectivity: float) -> Floats:
    """A user's rate over its share of the band, when each subcarrier goes to the luckiest of `users`."""
    best_fades = -np.log1p(-(_QUANTILES ** (1 / users)))
    sinr = mean_sinr / carrier.gap * (1 + selectivity * (np.exp(np.log(best_fades).mean()) - 1))
    if carrier.link == "cqi":
        sinr = np.minimum(sinr, carrier.cqi.threshold[-1])
    rate_bps: Floats = carrier.bps_per_nat * carrier.total_width * np.log1p(sinr)
    return rate_bps


def gather(cell: "Cell", config: "CellConfig", users: Mapping[str, User]) -> Evidence:
    """What still holds if the cell had this `config` and these `users`."""
    evidence = Evidence(1 + at.first_margin(float(config.window_slots)))
    if config.carrier != cell.config.carrier:
        return evidence
    same_policy = config.policy == cell.config.policy
    for (user_id, user), totals in zip(cell.users.items(), cell.ledger.totals.T.tolist(), strict=True):
        if totals[book.MEAN_SINR] >= 0:
            evidence.mean_sinr[user_id] = totals[book.MEAN_SINR]
            if users.get(user_id) == user:
                evidence.demand_bps[user_id] = totals[book.WINDOW_DEMAND]
            if totals[book.IN_OUTAGE] and same_policy and len(users) >= len(cell.users):
                evidence.in_outage.add(user_id)
    if cell.last is not None:
        sinr = cell.last.report.sinr
        mean = sinr.mean(axis=1, keepdims=True)
        heard = mean[:, 0] > 0
        if heard.any():
            evidence.selectivity = min(float((sinr[heard] / mean[heard]).var(axis=1).mean()), 1.0)
    if same_policy and isinstance(config.policy, Adaptive):
        _calibrate(cell, evidence)
    return evidence


def _calibrate(cell: "Cell", evidence: Evidence) -> None:
    """`adaptive` measures its own capacity, with all that the model leaves out: lost blocks, steps, skips."""
    memory, mean_sinr = cell.user_memory, cell.ledger.totals[book.MEAN_SINR]
    served = (memory[at.MEAN_TARGET] > 0) & (mean_sinr > 0)
    if not (cell.cell_memory[at.FULL_SLOTS] >= _SLOTS_TO_CALIBRATE and served.any()):
        return
    measured_bps = cell.cell_memory[at.CAPACITY] / memory[at.UNIT_COST, served]
    if cell.last is not None and len(cell.last.report.ids) >= len(evidence.mean_sinr):
        measured_bps /= memory[at.SPACING, served].min()  # With nobody left out, a gap is a skipped slot.
    model_bps = whole_cell_bps(
        cell.config.carrier, mean_sinr[served], int(served.sum()), evidence.selectivity
    )
    # So that the model gives these users the same load as was measured.
    evidence.efficiency = float((1 / np.maximum(model_bps, 1e-100)).sum() / (1 / measured_bps).sum())
    evidence.rate_margin = 1 + float(cell.cell_memory[at.MARGIN])
