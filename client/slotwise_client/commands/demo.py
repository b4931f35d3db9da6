"""`slotwise-bs demo`."""

import json
import math
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from slotwise.files.csi import Csi
from slotwise.files.trace import Trace, read_trace
from slotwise_client.channel.generated import generated_csi_db
from slotwise_client.emulator.replay import Setting, replay, scenario_for, with_fitted_demand
from slotwise_client.emulator.scenario import Scenario, load_scenario
from slotwise_client.options import ApiKey, AsJson, Seed, Url

app = typer.Typer()
_SCENARIO = "nr-rates"
_OURS = "adaptive"
_POLICIES: dict[str, dict[str, Any]] = {
    _OURS: {},
    # The two best rivals, as the capacity study tunes them for this scenario.
    "guaranteed_rate": {"gain": 12, "margin": 1.12, "depth_windows": 0.2},
    "exp_pf": {"gain": 12, "margin": 1.12, "depth_windows": 0.2},
    "proportional_fair": {},
}
_DROPS = 12
_MOST_S = 60.0  # On a slow or busy machine, the demo plays fewer drops so as to end within this time.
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
        typer.Option(
            min=1, help=f"The number of independent runs. Default: {_DROPS}, or fewer after {_MOST_S:g} s."
        ),
    ] = None,
    report: Annotated[Path, typer.Option(help="Write the HTML report to this file.")] = Path("out/demo.html"),
    url: Url = None,
    api_key: ApiKey = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Start the service, play a busy NR cell under the default policy and its rivals, and write a report.

    With --json it also plays video calls, and replays generated CSI unless there is a --trace.
    """
    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.emulator.report import page, terminal
    from slotwise_client.emulator.session import connected, play
    from slotwise_client.studies.limits import user_limit

    scenario = load_scenario(_SCENARIO)
    tuned = [{"name": name, **options} for name, options in _POLICIES.items()]
    comparisons = {"cell": Comparison(Setting(scenario), tuned, seed, list(_POLICIES))}
    if as_json:  # Programs that read the JSON rely on these keys.
        calls = Setting(load_scenario("video-call"))
        comparisons["video_call"] = Comparison(calls, [_OURS, "priced", "proportional_fair"], seed)
    if as_json or trace is not None:
        comparisons["replay"] = Comparison(_replay_of(trace), list(_POLICIES), seed)
    page.check_writable(report)
    with connected("stream", url, api_key) as client:
        terminal.say(f"\n{_question(scenario)}\n")
        deadline = math.inf if drops else time.monotonic() + _MOST_S
        for name, each in comparisons.items():
            if name == "replay":
                play(client, each, min(each.setting.drops, _REPLAYED_LOG_DROPS))
            else:
                play(client, each, drops or _DROPS, deadline)
    summaries, limit = {name: each.summary() for name, each in comparisons.items()}, user_limit(scenario)
    answer = _answer(summaries["cell"], limit)
    page.write_report(report, list(comparisons.values()), "stream", [_question(scenario), *answer], _NEXT)
    if as_json:
        print(json.dumps(summaries | {"user_limit": limit, "report": str(report)}))
    else:
        terminal.show_story(summaries["cell"], answer, _NEXT)
        if "replay" in summaries:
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
    """The demo's conclusion, written from the measured figures whichever policy wins."""
    outage = {name: figures["outage"]["mean"] for name, figures in summary["policies"].items()}
    rival = min((name for name in outage if name != _OURS), key=outage.__getitem__)
    meeting = [name for name in outage if outage[name] <= summary["max_outage"]]
    return [
        f"{_OURS}, the default, has {outage[_OURS]:.1%} outage, and the best tuned rival, {rival}, "
        f"{outage[rival]:.1%}. Within the target: {', '.join(meeting) or 'none'}. "
        "± is the 95% interval over drops, each with new users. "
        "Goodput alone misleads: it is highest when strong users get more than they need.",
        f"The limit is about {limit:.0f} users, for a scheduler that knew every channel exactly, lost no block, and "
        "could make users wait as long as it liked. Real schedulers carry fewer.",
    ]


def _replay_of(path: Path | None) -> Setting:
    if path is None:
        csi = Csi("sinr_db", generated_csi_db(_REPLAYED_SLOTS))
        note = "this CSI is generated, not measured: --trace FILE replays a measurement"
        trace = Trace(Path("generated CSI"), csi, csi.mean_sinr_db().ravel(), (note,))
    else:
        trace = read_trace(path)
    scenario = scenario_for(trace)
    return with_fitted_demand(replay(trace, scenario.changed(slots=min(scenario.slots, _REPLAYED_SLOTS))))
