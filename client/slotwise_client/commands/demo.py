"""`slotwise-bs demo`."""

import json
import math
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from slotwise.files.trace import read_trace
from slotwise_client.emulator.replay import Setting, replay, scenario_for, with_fitted_demand
from slotwise_client.emulator.scenario import Scenario, load_scenario
from slotwise_client.options import ApiKey, AsJson, Seed, Url

app = typer.Typer()
_SCENARIO = "nr-rates"
_POLICIES = ["adaptive", "guaranteed_rate", "mlwdf", "proportional_fair"]
_DROPS = 12
_MOST_S = 60.0  # From the start to the last drop: on a slow or busy machine the demo runs fewer.
_REPLAYED_SLOTS = 1000
_REPLAYED_LOG_DROPS = 4
_NEXT = {
    f"slotwise-bs compare {_SCENARIO} --users 50": "fill the cell",
    "slotwise-bs compare nr-deadlines": "frames with deadlines",
    "slotwise-bs compare three-slices": "share the cell out",
    f"slotwise-bs compare {_SCENARIO} --policy examples/weakest.py:Weakest": "your own",
}


@app.command()
def demo(
    trace: Annotated[Path | None, typer.Option(help="Also replay this measured CSI (.npz) or log.")] = None,
    drops: Annotated[
        int | None,
        typer.Option(min=1, help=f"Independent runs. Default: {_DROPS}, or those done in {_MOST_S:g} s."),
    ] = None,
    report: Annotated[Path, typer.Option(help="Where the HTML report goes.")] = Path("out/demo.html"),
    url: Url = None,
    api_key: ApiKey = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Start the service, play a busy NR cell under the default policy and its rivals, and write a report."""
    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.emulator.report import page, terminal
    from slotwise_client.emulator.session import connected, play
    from slotwise_client.studies.limits import user_limit

    scenario = load_scenario(_SCENARIO)
    comparisons = {"cell": Comparison(Setting(scenario), _POLICIES, seed)}
    if trace is not None:
        comparisons["replay"] = Comparison(_replay_of(trace), _POLICIES, seed)
    page.check_writable(report)
    with connected("stream", url, api_key) as client:
        terminal.say(f"\n{_question(scenario)}\n")
        play(client, comparisons["cell"], drops or _DROPS, math.inf if drops else time.monotonic() + _MOST_S)
        if (replayed := comparisons.get("replay")) is not None:
            play(client, replayed, min(replayed.setting.drops, _REPLAYED_LOG_DROPS))
    summaries, limit = {name: each.summary() for name, each in comparisons.items()}, user_limit(scenario)
    answer = _answer(summaries["cell"], limit)
    page.write_report(report, list(comparisons.values()), "stream", [_question(scenario), *answer], _NEXT)
    if as_json:
        print(json.dumps(summaries | {"user_limit": limit, "report": str(report)}))
    else:
        terminal.show_story(summaries["cell"], answer, _NEXT)
        if replayed is not None:
            terminal.show(summaries["replay"])
    terminal.say(f"\nThe report, with every figure and plots, is in {report}")


def _question(scenario: Scenario) -> str:
    return (
        f"{scenario.users} users share a 20 MHz NR cell, and each needs {scenario.classes[0].offered_bps / 1e6:g} "
        "Mbit/s. Their channel reports come late, and blocks that fail are sent again. A user is in outage while "
        f"it has had less than it needs over the last {scenario.window_slots * scenario.seconds * 1e3:g} ms. "
        f"Which scheduler keeps outage under {scenario.max_outage:.0%}?"
    )


def _answer(summary: dict[str, Any], limit: float) -> list[str]:
    """From the figures, whichever way they fall."""
    outage = {name: figures["outage"]["mean"] for name, figures in summary["policies"].items()}
    ours, rival = _POLICIES[0], min(_POLICIES[1:], key=outage.__getitem__)
    meeting = [name for name in _POLICIES if outage[name] <= summary["max_outage"]]
    return [
        f"{ours}, the default, has {outage[ours]:.1%} outage, and the best rival, {rival}, {outage[rival]:.1%}. "
        f"Within the target: {', '.join(meeting) or 'none'}. ± is the 95% interval over drops, each with new users. "
        "Goodput alone misleads: it is highest when strong users get more than they need.",
        f"The limit is about {limit:.0f} users, for a scheduler that knew every channel exactly, lost no block, and "
        "could make users wait as long as it liked. Real schedulers carry fewer.",
    ]


def _replay_of(path: Path) -> Setting:
    trace = read_trace(path)
    scenario = scenario_for(trace)
    return with_fitted_demand(replay(trace, scenario.changed(slots=min(scenario.slots, _REPLAYED_SLOTS))))
