"""Section III: the policies of a cell against plans made with the future known, on the same channels."""

import numpy as np

from slotwise.allocation.noncausal import plan_trace
from slotwise_client.emulator.drop import PlayedSlot, run_drop
from slotwise_client.sdk.client import Client
from slotwise_client.studies.outage_pricing import figures
from slotwise_client.studies.outage_pricing.drops import SCENARIO, WINDOW, interval, outage_of, rate_table
from slotwise_client.studies.study import Row, Study

CAUSAL = ("priced", "adaptive", "proportional_fair")
FREE, CONSTRAINED = "non-causal, no target", "non-causal"
_FREE_ROUNDS = 60  # With no outage price to raise in stages, the prices settle early.


def compare(users: int, windows: int, rounds: int, seed: list[int]) -> Row:
    """One drop.

    The plans see only the slots of the scored windows, and the policies warm up before those slots.
    """
    scenario = SCENARIO.changed(users=users, warmup_slots=SCENARIO.warmup, slots=SCENARIO.warmup + windows)
    trace = np.empty((WINDOW - 1 + windows, users, scenario.carrier.resolve().subcarriers), np.float32)

    def record(played: PlayedSlot) -> None:
        if (row := played.number - scenario.slots + len(trace)) >= 0:
            trace[row] = played.sinr

    with Client.in_process() as client:
        drops = {policy: run_drop(client, scenario, policy, seed, watch=record) for policy in CAUSAL}
    spec = rate_table().spec
    problem = (spec.carrier, [spec.classes[0].user] * users, trace, WINDOW)
    plans = {
        FREE: plan_trace(*problem, 1.0, min(rounds, _FREE_ROUNDS)),
        CONSTRAINED: plan_trace(*problem, scenario.max_outage, rounds),
    }
    scores = {name: (plan.outage, plan.utility) for name, plan in plans.items()}
    scores |= {name: (drop.users.outage, drop.utility) for name, drop in drops.items()}
    return {
        "bound": plans[FREE].upper_bound,
        "policies": {
            name: {
                "outage": outage.mean(),
                "missed": (outage > scenario.max_outage).mean(),
                "utility": utility,
            }
            for name, (outage, utility) in scores.items()
        },
    }


def run(study: Study) -> None:
    users, count, windows, rounds = study.size((54, 2, 68, 160), (54, 24, 133, 300))
    case = {"users": users, "windows": windows, "rounds": rounds}
    traces = study.drops("noncausal", compare, [case | {"seed": [study.seed, n]} for n in range(count)])
    bounds, rows = np.array([trace["bound"] for trace in traces]), []
    for name in traces[0]["policies"]:
        scores = [trace["policies"][name] for trace in traces]
        utility = np.array([score["utility"] for score in scores])
        rows.append(
            {"policy": name.replace("_", " ")}
            | outage_of(scores)
            | {"missed": round(float(np.mean([score["missed"] for score in scores])), 4)}
            | {"utility": round(float(utility.mean()), 2)}
            | interval("bound_%", 100 * utility / bounds, 2)
        )
    title = f"Section III: {count} traces of {users} users and {WINDOW - 1 + windows} slots"
    study.table("noncausal", title, rows)
    study.figure("noncausal", figures.against_foresight(rows, f"{title}, with 95% intervals"))
