"""The shadowed-distance scenario: report distances, and measure the frames on the true fading."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from slotwise.wire.zones import (
    FRAME_SYMBOLS,
    LIGHT_M_PER_S,
    MOST_FRAME_USERS,
    THERMAL_NOISE_DBM_PER_HZ,
    Frame,
    Plan,
    PlanRequest,
)
from slotwise_client.intervals import Estimate, estimate
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import InvalidRequest

Feedback = Literal["distance", "gain", "zone"]
Floats = NDArray[np.float64]
_MOST_DISTANCE_ERROR = 100


@dataclass(frozen=True)
class ZoneRun:
    """The results of `run_zones`. Each estimate is a mean over the frames, with its 95% interval."""

    plan: Plan
    users: int
    frames: int
    ber_outage: Estimate
    """The share of a served user's slots in which the BER is over the target, averaged over served users."""
    rate_outage: Estimate
    """The share of users that are out of range."""
    rejected: Estimate
    """The share of users that are in range, but for whom the frame has no room."""
    common_rate_bps: Estimate
    spectral_efficiency: Estimate


def run_zones(
    client: Client,
    cell: PlanRequest,
    *,
    users: int | None = None,
    frames: int = 100,
    distance_error: float = 0.0,
    feedback: Feedback = "distance",
    seed: int = 0,
) -> ZoneRun:
    """Draw new positions, shadowing and fading each frame. `users` is by default the plan's `max_users`.

    `distance_error` is the standard deviation of a Gaussian error on each shadowed distance, in cell radii.
    """
    if not 0 <= distance_error <= _MOST_DISTANCE_ERROR:
        raise InvalidRequest(f"distance_error: expected 0 to {_MOST_DISTANCE_ERROR}, got {distance_error}")
    if frames < 1:
        raise InvalidRequest(f"frames: expected at least 1, got {frames}")
    plan, random = client.zones.plan(cell), np.random.default_rng(seed)
    count = plan.max_users if users is None else users
    if not 1 <= count <= MOST_FRAME_USERS:
        origin = ", the plan's max_users" if users is None else ""
        raise InvalidRequest(f"users: expected 1 to {MOST_FRAME_USERS}, got {count}{origin}")

    measured = []
    for _ in range(frames):
        true_m = draw_shadowed_distances(cell, count, random)
        error_m = distance_error * cell.radius_m * random.standard_normal(count)
        # An estimated distance of zero or less is reported as very near the mast.
        estimated_m = np.where(true_m + error_m > 0, true_m + error_m, 1e-3 * cell.radius_m)
        frame = client.zones.frame(cell, _reports(cell, plan, estimated_m, feedback))
        statuses = [user.status for user in frame.users]
        served, rejected = statuses.count("served"), statuses.count("rejected")
        measured.append(
            (
                _ber_outage(cell, plan, frame, true_m, random),
                (count - served - rejected) / count,
                rejected / count,
                frame.common_rate_bps,
                sum(user.rate_bps for user in frame.users) / _bandwidth_hz(cell),
            )
        )
    outages, *others = np.transpose(measured)
    sent = outages[~np.isnan(outages)]  # A frame that serves nobody says nothing of the BER.
    ber_outage = estimate(sent) if len(sent) else Estimate(0.0, None)
    return ZoneRun(plan, count, frames, ber_outage, *map(estimate, others))


def draw_shadowed_distances(cell: PlanRequest, users: int, random: np.random.Generator) -> Floats:
    """Users spread evenly over the cell, each with its own log-normal shadowing."""
    distance_m = cell.radius_m * np.sqrt(1 - random.random(users))
    shadowing_db = random.normal(0, cell.shadowing_db, users)
    return distance_m * 10 ** (-shadowing_db / (10 * cell.pathloss_exponent))


def _reports(cell: PlanRequest, plan: Plan, distance_m: Floats, feedback: Feedback) -> list[dict[str, Any]]:
    match feedback:
        case "distance":
            return [{"id": str(row), "distance_m": value} for row, value in enumerate(distance_m.tolist())]
        case "gain":
            gains_db = np.minimum(_gain_db(cell, distance_m), 0).tolist()
            return [{"id": str(row), "mean_gain_db": value} for row, value in enumerate(gains_db)]
        case "zone":  # Users compare their distance with the radii. Those beyond the last stay silent.
            zones = (np.searchsorted([zone.radius_m for zone in plan.zones], distance_m) + 1).tolist()
            return [
                {"id": str(row), "zone": zone} for row, zone in enumerate(zones) if zone <= len(plan.zones)
            ]
    raise InvalidRequest(f"feedback: expected 'distance', 'gain' or 'zone', got {feedback!r}")


def _ber_outage(
    cell: PlanRequest, plan: Plan, frame: Frame, true_m: Floats, random: np.random.Generator
) -> float:
    """The mean share of a served user's slots that miss the BER target, or NaN if nobody is served.

    Each user has an independent fade on each subcarrier, which lasts for the frame.
    """
    thresholds_db = {zone.modulation: zone.snr_threshold_db for zone in plan.zones}
    served = [
        (int(user.id), user.first_slot, user.slots, thresholds_db[user.modulation])
        for user in frame.users
        if user.modulation is not None
    ]
    if not served:
        return math.nan
    rows, first, slots, threshold_db = map(np.array, zip(*served, strict=True))
    snr_db = 10 * math.log10(frame.subcarrier_power_w / _noise_w(cell)) + _gain_db(cell, true_m[rows])

    # Split each user's run of slots where it moves to the next subcarrier, so that each piece has one fade.
    starts = np.union1d(first, np.arange(0, (first + slots).max(), FRAME_SYMBOLS))
    lengths = np.diff(starts, append=(first + slots).max())
    order = first.argsort()
    owner = order[np.searchsorted(first[order], starts, side="right") - 1]
    fade_db = 10 * np.log10(random.exponential(size=len(starts)))
    lost = lengths * (snr_db[owner] + fade_db < threshold_db[owner])
    return float(np.mean(np.bincount(owner, lost) / slots))


# The emulator's own link budget, so that a wrong one in the service would show as outage.
def _gain_db(cell: PlanRequest, distance_m: Floats) -> Floats:
    top_hz = cell.center_hz + _bandwidth_hz(cell) / 2
    at_one_metre_db = 20 * math.log10(LIGHT_M_PER_S / (4 * math.pi * top_hz))
    return at_one_metre_db - 10 * cell.pathloss_exponent * np.log10(distance_m)


def _noise_w(cell: PlanRequest) -> float:
    density = THERMAL_NOISE_DBM_PER_HZ if cell.noise_dbm_per_hz is None else cell.noise_dbm_per_hz
    return cell.carrier.noise_w or math.pow(10, density / 10 - 3) * cell.carrier.resolve().subcarrier_hz


def _bandwidth_hz(cell: PlanRequest) -> float:
    carrier = cell.carrier.resolve()
    return carrier.subcarriers * carrier.subcarrier_hz


def modulation_name(modulation: int) -> str:
    return {2: "BPSK", 4: "QPSK"}.get(modulation, f"{modulation}-QAM")
