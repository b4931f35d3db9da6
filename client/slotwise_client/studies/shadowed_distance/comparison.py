"""Figure 9, against the baselines, and Figure 10, with errors on the distances."""

from typing import Any

import numpy as np

from slotwise.radio.units import to_db
from slotwise.zones import make_plan, map_frame
from slotwise_client.emulator.zones import run_zones
from slotwise_client.intervals import estimate
from slotwise_client.sdk.client import Client
from slotwise_client.studies.shadowed_distance.baselines import (
    full_csi_max_min,
    quantised_bits,
    static_efficiency,
)
from slotwise_client.studies.shadowed_distance.setting import (
    BANDWIDTH_HZ,
    CELL,
    EDGE_SNR_LABEL,
    EDGE_SNRS_DB,
    at_edge_snr,
    draw,
    new_plot,
    save,
)
from slotwise_client.studies.study import Study

_FEW_USERS = 10
_DISTANCE_ERRORS = (0.0, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5)


def efficiencies(edge_snr_db: float, drops: int, seed: int) -> dict[str, Any]:
    """Each scheme's spectral efficiency in bit/s/Hz, on the same users."""
    scenario = at_edge_snr(edge_snr_db)
    plan, subcarriers = make_plan(scenario), scenario.carrier.subcarriers
    fading = np.random.default_rng([seed, 1])
    by_zones, by_full_csi = [], []
    for distances_m in draw(drops, _FEW_USERS, seed):
        by_zones.append(map_frame(plan, plan.zone_at(distances_m)).rate_bps.sum() / BANDWIDTH_HZ)
        mean_db = edge_snr_db - scenario.pathloss_exponent * to_db(distances_m / scenario.radius_m)
        snr_db = mean_db[:, None] + to_db(fading.exponential(size=(_FEW_USERS, subcarriers)))
        by_full_csi.append(full_csi_max_min(quantised_bits(scenario, snr_db)).sum() / subcarriers)
    zones, full_csi = estimate(by_zones), estimate(by_full_csi)
    return {
        "edge_snr_db": edge_snr_db,
        "static": static_efficiency(scenario),
        "zones_analytic": plan.spectral_efficiency,
        "zones": zones.mean,
        "zones_ci": zones.half_width,
        "full_csi": full_csi.mean,
        "full_csi_ci": full_csi.half_width,
    }


def efficiency(study: Study) -> None:
    cases = [{"edge_snr_db": x, "drops": study.size(150, 3000), "seed": study.seed} for x in EDGE_SNRS_DB]
    rows = study.drops("efficiency", efficiencies, cases)
    study.table("fig9_efficiency", f"Fig. 9: bit/s/Hz with {_FEW_USERS} users", rows)
    column = {name: [row[name] for row in rows] for name in rows[0]}
    axes = new_plot(f"Fig. 9: spectral efficiency with {_FEW_USERS} users", EDGE_SNR_LABEL, "bit/s/Hz")
    axes.errorbar(
        EDGE_SNRS_DB, column["full_csi"], column["full_csi_ci"], fmt="C2s-", label="Max-min, full CSI"
    )
    axes.errorbar(EDGE_SNRS_DB, column["zones"], column["zones_ci"], fmt="C0o", label="Zones: frames")
    axes.plot(EDGE_SNRS_DB, column["zones_analytic"], "C0", label="Zones: eq. 50")
    axes.axhline(1, color="C1", linestyle=":", label="Static BPSK, as in the paper")
    axes.plot(EDGE_SNRS_DB, column["static"], "C1^", label="Static, held to the BER-outage target")
    axes.set_ylim(-0.2, 7.5)
    save(study, "fig9_efficiency", axes)


def outage_with_error(distance_error: float, frames: int, seed: int) -> dict[str, Any]:
    with Client.in_process() as client:
        run = run_zones(client, CELL, frames=frames, distance_error=distance_error, seed=seed)
    return {
        "distance_error": distance_error,
        "users": run.users,
        "ber_outage": run.ber_outage.mean,
        "ber_outage_ci": run.ber_outage.half_width,
        "rate_outage": run.rate_outage.mean,
        "rejected": run.rejected.mean,
    }


def robustness(study: Study) -> None:
    cases = [
        {"distance_error": a, "frames": study.size(100, 2000), "seed": study.seed} for a in _DISTANCE_ERRORS
    ]
    rows = study.drops("robustness", outage_with_error, cases)
    study.table("fig10_robustness", "Fig. 10: a full cell with errors on the distances", rows)
    outage, interval = ([100 * row[name] for row in rows] for name in ("ber_outage", "ber_outage_ci"))
    axes = new_plot(
        "Fig. 10: errors on the distances, in a full cell",
        "Deviation of the error (cell radii)",
        "BER outage (%)",
    )
    axes.errorbar(_DISTANCE_ERRORS, outage, interval, fmt="o-", label="Measured on the true fading")
    axes.plot([0, 0.5], [2, 4], "x", label="The paper's text: about 2%, and at most 4%")
    axes.axhline(100 * CELL.max_ber_outage, color="grey", linestyle="--", label="Target")
    axes.set_ylim(bottom=0)
    save(study, "fig10_robustness", axes)
