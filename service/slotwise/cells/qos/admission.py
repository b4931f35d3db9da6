"""Admission control: the outage that a cell would have with more users, and who is let in.

Each flow's demand takes a share of the cell that follows from its user's mean SINR. The forecast draws the SINRs
that are not known yet, shares the cell out as the policy would, and counts who is left short.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slotwise.cells.config import CellConfig, FlowKey, Subscriber, flows_of, slice_rows
from slotwise.cells.qos.evidence import Evidence, whole_cell_bps
from slotwise.errors import Conflict
from slotwise.numeric import Bools, Floats, Ints
from slotwise.policies.adaptive.policy import Adaptive
from slotwise.policies.token_bucket import TokenBucketPolicy
from slotwise.pricing import RateTable
from slotwise.radio.curves import Curves
from slotwise.radio.units import from_db
from slotwise.radio.utility import User

ASSUMED_SINR_DB = 20.0
"""Of every user, in a cell with no table that has measured nobody yet."""
_DRAWS = 256
_TABLE_USERS = 30  # A table's population counts as this many users beside those who were measured.
_LIKELY = 0.5


class Prediction(NamedTuple):
    outage: float
    """Over the users who count."""
    user_outage: Floats
    """A user each."""


class Room(NamedTuple):
    more_users: int
    outage: float
    """As the cell is."""
    outage_with_one_more: float
    refusal: str | None
    """Why not even one fits."""


@dataclass(eq=False)
class Forecast:
    """For a cell with these `users`, some of whom the `evidence` may not know."""

    config: CellConfig
    table: RateTable | None
    users: Mapping[str, User]
    evidence: Evidence

    def __post_init__(self) -> None:
        self.carrier, self.policy = self.config.carrier, self.config.policy
        self.max_outage = self.config.max_outage
        self._flows = flows = flows_of(self.users)
        self._slice = np.array(slice_rows(self.config.slices, flows), np.int64)
        self._by_demand = self.policy.needs_demand or isinstance(self.policy, Adaptive | TokenBucketPolicy)
        seen, curves = self.evidence, Curves.of(list(flows.values()))
        asked = zip(flows, curves.demand_bps, strict=True)
        self._demand_bps = np.array([seen.demand_bps.get(key, given) for key, given in asked])
        self._weight = curves.weight
        self._sinr = np.array([seen.mean_sinr.get(key.user, np.nan) for key in flows])
        self._short = np.array([key in seen.in_outage for key in flows], bool)
        alone_bps = seen.efficiency * whole_cell_bps(self.carrier, self._sinr, 1, seen.selectivity)
        # Refusing others does nothing for a user whom the whole cell could not serve.
        self._hopeless = self._demand_bps > alone_bps
        self._samples = self._sinr[(self._sinr > 0) & ~self._hopeless]

    def check(self, joining: list[FlowKey]) -> None:
        """Refuse these of the flows, if the cell has no room for them."""
        asking = set(joining)
        rows = np.array([key in asking for key in self._flows], bool)
        if refusal := self._refusal(
            self._predict(self._demand_bps, self._weight, self._sinr, self._slice, rows), rows
        ):
            who = str(joining[0]) + f" and {len(joining) - 1} more" * (len(joining) > 1)
            assumed = " ".join(self.assumptions())
            raise Conflict(f"{who}: not admitted, since {refusal}. {assumed}", "admission_refused")

    def room(
        self,
        demand_bps: float,
        weight: float | None,
        mean_sinr_db: float | None,
        most: int,
        slice_id: str | None = None,
    ) -> Room:
        """How many more users of a class `check` would let in, up to `most`."""
        (row,) = slice_rows(self.config.slices, {FlowKey("new"): Subscriber(slice=slice_id)})
        sinr = np.nan if mean_sinr_db is None else from_db(mean_sinr_db)
        weight = self._usual_weight(demand_bps) if weight is None else weight

        def with_more(count: int) -> tuple[float, str | None]:
            present = (self._demand_bps, self._weight, self._sinr, self._slice)
            pairs = zip(present, (demand_bps, weight, sinr, row), strict=True)
            demands, weights, sinrs, slices = (np.append(old, np.full(count, new)) for old, new in pairs)
            joining = np.arange(len(demands)) >= len(self._flows)
            prediction = self._predict(demands, weights, sinrs, slices, joining)
            return prediction.outage, self._refusal(prediction, joining)

        outage_with_one, refusal = with_more(1)
        if most < 1:
            refusal = "the cell has as many users as the service allows (SLOTWISE_MAX_USERS)"
        fit, too_many = (0, 1) if refusal else (1, most + 1)
        while too_many - fit > 1:
            count = min(2 * fit, (fit + too_many) // 2)
            fit, too_many = (fit, count) if with_more(count)[1] else (count, too_many)
        return Room(fit, with_more(0)[0], outage_with_one, refusal)

    def assumptions(self) -> list[str]:
        """What the forecast rests on, in sentences."""
        sources = [f"the {len(self._samples)} measured in the cell"] * bool(len(self._samples))
        sources += ["the table's population"] * (self.table is not None)
        like = f"one like {' and '.join(sources)}"
        if not sources:
            like = f"{ASSUMED_SINR_DB:g} dB, since the cell has no table and no slot has shown a usable one"
        notes = [f"A user with no known mean SINR is taken to have {like}."]
        if not self.evidence.mean_sinr:
            notes.append("Fading is taken as Rayleigh, independent between subcarriers.")
        if not self._by_demand:
            notes.append(f"Policy {self.policy.name} is taken to share the cell by weight, not by demand.")
        if hopeless := int(self._hopeless.sum()):
            notes.append(f"Users whom the whole cell could not serve are not counted: {hopeless}.")
        return notes

    def _refusal(self, prediction: Prediction, joining: Bools) -> str | None:
        if prediction.outage > self.max_outage:
            kind = "users" if len(self._flows) == len(self.users) else "flows"
            return (
                f"the predicted outage with {len(joining)} {kind} is {prediction.outage:.4g}, "
                f"over max_outage {self.max_outage:g}"
            )
        worst = prediction.user_outage[joining].max(initial=0)
        if worst > max(_LIKELY, self.max_outage):
            return f"the cell is unlikely to meet the new demand: its own predicted outage is {worst:.2g}"
        return None

    def _usual_weight(self, demand_bps: float) -> float:
        """That of the cell's users or the table's classes with this demand, or else 1."""
        classes = self.table.spec.classes if self.table else ()
        known = [*self._flows.values(), *(each.user for each in classes)]
        return next((user.weight for user in known if user.demand_bps == demand_bps), 1.0)

    def _predict(
        self, demand_bps: Floats, weight: Floats, sinr: Floats, slices: Ints, joining: Bools
    ) -> Prediction:
        count, seen, window = len(demand_bps), self.evidence, self.config.window_slots
        more = (0, count - len(self._flows))
        counted = ~np.pad(self._hopeless, more) | joining
        if not counted.any():
            return Prediction(0.0, np.zeros(count))
        rate_bps = seen.efficiency * whole_cell_bps(self.carrier, self._drawn(sinr), count, seen.selectivity)
        grant = 1 - seen.selectivity * (1 - 1 / self.carrier.subcarriers)  # Of a slot.
        cost = demand_bps * (seen.rate_margin or 1 + min(2 / window, 0.1)) / np.maximum(rate_bps, 1e-100)
        cost += (demand_bps > 0) * grant / (2 * window) * (count > 1)
        weight = np.maximum(weight, 1e-60)
        short = self._short_of(cost, weight, slices)
        if not isinstance(self.policy, Adaptive):  # The others will not rescue a user who is short now.
            short |= np.pad(self._short, more) & ~joining
        user_outage = short.mean(axis=0)
        outage = float(user_outage[counted].mean())
        if self.policy.needs_table and self.table is not None:
            estimates = [load.estimated_outage for load in self.table.loads]
            outage = max(outage, float(np.interp(count, self.table.spec.user_counts, estimates)))
        return Prediction(outage, user_outage)

    def _short_of(self, cost: Floats, weight: Floats, slices: Ints) -> Bools:
        """For each draw, who gets less than its `cost`. A slice has its minimum, and competes up to its maximum."""
        left_out = _left_out if self._by_demand else _under_share
        safe, barred, spare = np.zeros(cost.shape, bool), np.zeros(cost.shape, bool), np.ones((len(cost), 1))
        for row, (_, dedicated, least, most) in enumerate(self.config.slices):
            own = slices == row
            safe[:, own], barred[:, own] = (
                ~left_out(cost[:, own], weight[own], least),
                left_out(cost[:, own], weight[own], most),
            )
            asked = (cost * ~barred)[:, own].sum(axis=1, keepdims=True)
            assured = (cost * safe)[:, own].sum(axis=1, keepdims=True)
            spare -= assured + np.maximum(dedicated - asked, 0)
        return barred | (~safe & left_out(np.where(safe | barred, 0.0, cost), weight, spare))

    def _drawn(self, sinr: Floats) -> Floats:
        """Shape (draws, users), with each NaN drawn from the population. The same question gets the same draws."""
        unknown = np.isnan(sinr)
        values, shares = self._samples, np.ones(len(self._samples))
        if self.table is not None:
            slices = self.table.spec.slices
            values = np.append(values, from_db(slices.mean_sinr_db))
            shares = np.append(shares, _TABLE_USERS * slices.share)
        if not len(values):
            values, shares = np.array([from_db(ASSUMED_SINR_DB)]), np.ones(1)
        order = np.argsort(values)
        # A Latin hypercube: over the draws, each user meets every part of the population once.
        keys = np.random.default_rng(0).random((int(unknown.sum()), _DRAWS + 1))
        levels = (keys[:, 1:].argsort(axis=1) + keys[:, :1]) * (shares.sum() / _DRAWS)
        picks = np.searchsorted(shares[order].cumsum()[:-1], levels.T)
        drawn = np.tile(sinr, (_DRAWS, 1))
        drawn[:, unknown] = values[order][picks]
        return drawn


def _under_share(cost: Floats, weight: Floats, room: Floats | float) -> Bools:
    return cost > room * weight / max(weight.sum(), 1e-60)


def _left_out(cost: Floats, weight: Floats, room: Floats | float) -> Bools:
    """For each draw, who does not fit when users are served in the order of their cost for their weight."""
    feasible = np.where(cost > room, 0.0, cost)
    order = np.argsort(feasible / weight, axis=1, kind="stable")
    over = np.empty(cost.shape, bool)
    np.put_along_axis(over, order, np.take_along_axis(feasible, order, axis=1).cumsum(axis=1) > room, axis=1)
    return (over & (cost > 0)) | (cost > room)
