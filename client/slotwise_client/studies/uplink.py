"""How many cameras an uplink carries at its outage target, under `adaptive` and under a tuned rival."""

from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.studies.loads import Curve, curve, show_carried, tuned
from slotwise_client.studies.rivals import Grid, Options
from slotwise_client.studies.sequential import SequentialFair
from slotwise_client.studies.study import Study

SCENARIO = "nr-uplink"
_START_USERS = 10
_QUICK_DROPS, _FULL_DROPS = 3, 30
_TUNING_PASSES = 2  # The best value of one option depends on the others.
_GRID: Grid = {
    "spread_db": [-3, 3, 6],
    "averaging_slots": [20, 500],
    "min_prbs": [12, 24],
    "request_bytes": [0, 600],
}


def curves_of(study: Study, drops: int | None = None) -> dict[str, Curve]:
    """A quick study leaves the rival untuned."""
    drops = drops or study.size(_QUICK_DROPS, _FULL_DROPS)
    policy: Options = {"name": SequentialFair.name}
    start = _START_USERS
    for _ in range(study.size(0, _TUNING_PASSES)):
        policy, start, _ = tuned(study, SCENARIO, policy, _GRID, start)
    rival = curve(study, SCENARIO, policy, drops, start)
    ours = curve(study, SCENARIO, "adaptive", drops, rival.rows[-1]["users"])
    return {"adaptive": ours, SequentialFair.name: rival}


def run(study: Study, drops: int | None = None) -> None:
    titles = "Outage and utility, with 95% intervals", "Cameras carried at the outage target"
    show_carried(study, curves_of(study, drops), load_scenario(SCENARIO).max_outage, titles)
