import numpy as np
import pytest

from slotwise import Scheduler
from slotwise_client.studies.rivals import RIVALS, improved
from slotwise_client.studies.shedding import playable
from tests.cells.carriers import users_of

CARRIER = {"subcarriers": 50, "subcarrier_hz": 180e3, "power_w": 1}
SINR = 2.0 ** np.array([1, 4, 4, 4, 4]) - 1  # The whole band carries 9 Mbit/s to one, and 36 to the others.


def rates_bps(policy, demand_bps):
    cell = Scheduler(CARRIER, users_of([demand_bps] * 5), policy=playable(policy))
    return np.mean([cell.slot(number, range(5), sinr=SINR).rate_bps for number in range(500)][200:], axis=0)


@pytest.mark.parametrize("name", RIVALS)
def test_shedding_gives_up_the_dearest_demand_and_so_meets_the_rest(name):
    published, shedding = rates_bps(name, 7.5e6), rates_bps(f"shedding_{name}", 7.5e6)
    assert published.max() < 7.5e6 < shedding[1:].min()
    assert shedding[0] < 1e5


@pytest.mark.parametrize("name", RIVALS)
def test_shedding_changes_nothing_while_every_demand_fits(name):
    assert rates_bps(f"shedding_{name}", 2e6) == pytest.approx(rates_bps(name, 2e6))


def test_tuning_keeps_what_helps_returns_to_a_better_default_and_drops_a_poor_value_early():
    asked = set()

    def loss(policy, drops):
        asked.add((policy.get("gain"), drops))
        return 1 + abs(policy.get("gain", 4) - 12) + policy.get("margin", 0)

    found = improved({"name": "any", "margin": 2}, {"gain": [12, 40], "margin": [1]}, loss, 10, 4)
    assert found == {"name": "any", "gain": 12}
    assert (40, 4) in asked and (40, 10) not in asked
