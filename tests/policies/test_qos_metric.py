"""`srsran_qos` against its metric, worked out here from the replies alone."""

import numpy as np
import pytest

from slotwise import Scheduler
from tests.cells.carriers import MCS20, NR20, PLAIN

USERS = [
    {"id": "video", "demand_bps": 9e6, "delay_budget_s": 0.05, "weight": 3},
    {"id": "stream", "demand_bps": 1e6},
    {"id": "web", "delay_budget_s": 0.3},
    {"id": "backup", "weight": 0.5},
]
IDS, WINDOW, SLOT_S = [user["id"] for user in USERS], 20, 0.001


@pytest.mark.parametrize("options", [{}, {"fairness": 1}, {"guarantees_first": False, "margin": 1.2}])
def test_a_price_is_the_product_of_the_four_factors_over_the_rate_with_the_whole_band(options):
    carrier = {"subcarriers": 50, "subcarrier_hz": 180e3, "power_w": 1}
    policy = {"name": "srsran_qos", "averaging_slots": 10} | options
    cell = Scheduler(carrier, USERS, policy=policy, window_slots=WINDOW, slot_s=SLOT_S)
    rng, sinr = np.random.default_rng(0), np.array([3.0, 7, 15, 31])
    band_bytes = 9e6 * np.log2(1 + sinr) * SLOT_S / 8
    guarantee_bps = options.get("margin", 1) * np.array([9e6, 1e6])
    average_bytes, rates_bps, floored = band_bytes / 4, [], 0
    for number in range(120):
        waited_ms = rng.uniform(0, 8, 4)
        reply = cell.slot(number, IDS, sinr=sinr, backlog_bytes=[1e6] * 4, head_delay_s=waited_ms / 1e3)
        if number >= WINDOW and (mean_bps := np.mean(rates_bps[-WINDOW:], axis=0)[:2]).all():
            fair = band_bytes / average_bytes ** options.get("fairness", 2)
            shortfall = np.array([*guarantee_bps / mean_bps, 1, 1])
            is_floored = (shortfall > 1) & (fair < 1) & options.get("guarantees_first", True)
            video_ms, _, web_ms, _ = waited_ms.astype(int)
            lateness = [video_ms / 50 or 1, 1, web_ms / 300 or 1, 1]
            expected = np.where(is_floored, 1, fair) * shortfall * [3, 1, 1, 0.5] * lateness / band_bytes
            prices = np.array([user.price for user in cell.stats().users])
            assert prices / prices[3] == pytest.approx(expected / expected[3], rel=1e-6)
            floored += is_floored.any()
        rates_bps.append(reply.rate_bps)
        average_bytes = 0.9 * average_bytes + 0.1 * reply.rate_bps * SLOT_S / 8
    assert np.convolve(np.array(rates_bps)[:, 0] > 0, np.ones(WINDOW), "valid").all()
    assert bool(floored) == (not options)


@pytest.mark.parametrize("carrier", [PLAIN, NR20, MCS20, {"lte": {"prbs": 25}, "link": "mcs", "power_w": 10}])
def test_a_guarantee_of_half_the_cell_is_met_beside_downloads_on_every_link(carrier):
    whole_bps = Scheduler(carrier, [{"id": 0}], policy="max_rate").slot(0, [0], cqi=[9]).rate_bps[0]
    users = [{"id": 0, "demand_bps": whole_bps / 2}, *({"id": number} for number in range(1, 6))]
    cell = Scheduler(carrier, users, policy="srsran_qos")
    shares = np.mean([cell.slot(n, range(6), cqi=[9] * 6).rate_bps for n in range(700)][200:], 0) / whole_bps
    assert shares[0] == pytest.approx(0.5, abs=0.03)
    assert shares[1:] == pytest.approx([0.1] * 5, abs=0.02)
