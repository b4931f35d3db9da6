"""The figures that are measured in each drop, and their means and paired differences over the drops."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats
from slotwise_client.emulator.parts import Offer
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.scores import Drop, FlowScores
from slotwise_client.intervals import Estimate, estimate

_DELAY_PERCENTILES = (50, 95, 99)


class Key(NamedTuple):
    figure: str
    part: str = ""
    """The class, the kind of flow or the slice that it is measured for. Empty for the whole cell."""
    paired: bool = False
    """Whether it is the difference from the baseline policy on the same drops."""

    @property
    def ending(self) -> str:
        return "_over_baseline" if self.paired else ""

    @property
    def name(self) -> str:
        """Such as `outage`, `satisfied_of_video` or `outage_over_baseline`."""
        return f"{self.figure}{'_of_' if self.part else ''}{self.part}{self.ending}"


Measured = Mapping[Key, float]


def measure(scenario: Scenario, drop: Drop) -> Measured:
    """The figures that apply to the scenario. One that this drop has nothing to measure by is left out."""
    parts = {"": _of_cell(scenario, drop)}
    if len(scenario.offers) > 1:
        for index, each in enumerate(scenario.classes):
            parts[each.name] = _satisfied_share(scenario, drop.of_class(index).flows)
        for index, (name, offer) in enumerate(scenario.offers.items()):
            parts[name] = _of_offer(scenario, offer, drop.of_offer(index))
    figures = {Key(name, part): float(value) for part, each in parts.items() for name, value in each.items()}
    return figures | {Key("share", slice_id): share for slice_id, share in drop.slice_shares.items()}


def estimates(drops: Sequence[Measured], baseline: Sequence[Measured] | None) -> dict[Key, Estimate]:
    """Each figure's mean over the drops that have it, and then each one's paired difference from the baseline."""
    differences = [
        {key._replace(paired=True): value - theirs[key] for key, value in ours.items() if key in theirs}
        for ours, theirs in zip(drops, baseline or (), strict=False)
    ]
    return _means(drops) | _means(differences)


def _means(drops: Iterable[Measured]) -> dict[Key, Estimate]:
    values: dict[Key, list[float]] = {}
    for drop in drops:
        for key, value in drop.items():
            values.setdefault(key, []).append(value)
    return {key: estimate(each) for key, each in values.items()}


def _of_cell(scenario: Scenario, drop: Drop) -> dict[str, float]:
    applies = {
        **dict.fromkeys(("outage", "utility", "throughput_bps", "parked", "mean_users"), True),
        **dict.fromkeys(("queue_loss", "queue_delay_s", "packets_per_s", "packet_delay_s"), scenario.queued),
        "late_packets": scenario.deadlines,
        "block_errors": scenario.transport_blocks or not scenario.feedback.exact,
        "grants_per_slot": scenario.transport_blocks,
        "lost_dcis": scenario.carrier.cces and not scenario.is_uplink,
        "blocking": scenario.arrivals,
    }
    figures = {name: getattr(drop, name) for name in filter(applies.get, applies)}
    if drop.downlink_slots:
        band = scenario.carrier.resolve()
        band_hz = band.total_width * band.subcarrier_hz * drop.downlink_slots / drop.scored_slots
        figures["spectral_efficiency"] = drop.throughput_bps / band_hz
    if len(rate_bps := drop.users.rate_bps):
        figures["user_rate_p5_bps"] = np.percentile(rate_bps, 5)
    if rate_bps.any():
        figures["jain_index"] = rate_bps.sum() ** 2 / (len(rate_bps) * (rate_bps**2).sum())
    return figures | _satisfied_share(scenario, drop.flows) | _delay_percentiles(drop)


def _of_offer(scenario: Scenario, offer: Offer, drop: Drop) -> dict[str, float]:
    if not drop.flows.id:
        return {}
    delivered = offer.traffic.paced and drop.flows.packets.any()
    applies = {
        "outage": offer.demand_bps or offer.deadline_s,
        "late_packets": offer.deadline_s,
        "user_rate_bps": True,
        "packet_delay_s": delivered,
    }
    figures = {name: getattr(drop, name) for name in filter(applies.get, applies)}
    return figures | _satisfied_share(scenario, drop.flows) | (_delay_percentiles(drop) if delivered else {})


def _delay_percentiles(drop: Drop) -> dict[str, float]:
    ranks = _DELAY_PERCENTILES if drop.flows.packets.any() else ()
    return {f"packet_delay_p{rank}_s": drop.delay_percentile_s(rank) for rank in ranks}


def satisfied_flows(scenario: Scenario, flows: FlowScores) -> Floats:
    """1 for a flow that got what it was promised, 0 for one that did not, and NaN for best effort.

    A flow with a deadline is satisfied if at most `max_late` of its packets were late, as in TR 38.838. One with
    only a demand is satisfied if its outage was at most the cell's `max_outage`.
    """
    met = np.full(len(flows.id), np.nan)
    for index, offer in enumerate(scenario.offers.values()):
        own = flows.offer == index
        if offer.deadline_s:
            met[own] = flows.on_time(offer.traffic.max_late)[own]
        elif offer.demand_bps:
            met[own] = flows.outage[own] <= scenario.max_outage
    return met


def satisfied_users(scenario: Scenario, flows: FlowScores) -> Floats:
    """The same for each user, which is satisfied if all its flows that have a promise are."""
    met: Floats = np.fmin.reduceat(satisfied_flows(scenario, flows), flows.first_of_user)
    return met


def _satisfied_share(scenario: Scenario, flows: FlowScores) -> dict[str, float]:
    met = satisfied_users(scenario, flows)
    return {} if np.isnan(met).all() else {"satisfied": float(np.nanmean(met))}
