"""`slotwise-bs demo`."""

import json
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
    # The rivals' options are those that the capacity study finds for this scenario, on other drops.
    "shedding_mlwdf": {"margin": 1.08, "depth_windows": 0.2, "averaging_slots": 1000, "memory_windows": 1.5},
    "guaranteed_rate": {"margin": 1.12, "averaging_slots": 50},
    "exp_pf": {"gain": 12},
    "proportional_fair": {},
}
_DROPS = 12
_REPLAYED_SLOTS = 1000
_REPLAYED_LOG_DROPS = 4
_NEXT = {
    f"slotwise-bs compare {_SCENARIO} --users 50": "fill the cell",
    "slotwise-bs compare nr-everyday": "voice, video, web and downloads",
    "slotwise-bs compare nr-deadlines": "frames with deadlines",
    "slotwise-bs compare three-slices": "share the cell out",
    f"slotwise-bs compare {_SCENARIO} --policy examples/weakest.py:Weakest": "your own",
}


@app.command()
def demo(
    trace: Annotated[Path | None, typer.Option(help="Also replay this measured CSI (.npz) or log.")] = None,
    drops: Annotated[int, typer.Option(min=1, help="The number of independent runs.")] = _DROPS,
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
    from slotwise_client.emulator.report import page, table, terminal, verdict
    from slotwise_client.emulator.session import connected, play
    from slotwise_client.studies.limits import user_limit
    from slotwise_client.studies.rivals import sheds
    from slotwise_client.studies.shedding import playable

    scenario = load_scenario(_SCENARIO)
    tuned = [playable({"name": name, **options}) for name, options in _POLICIES.items()]
    comparisons = {"cell": Comparison(Setting(scenario), tuned, seed, list(_POLICIES))}
    if as_json:  # Programs that read the JSON rely on these keys.
        calls = Setting(load_scenario("video-call"))
        comparisons["video_call"] = Comparison(calls, [_OURS, "priced", "proportional_fair"], seed)
    if as_json or trace is not None:
        comparisons["replay"] = Comparison(
            _replay_of(trace), [name for name in _POLICIES if not sheds(name)], seed
        )
    page.check_writable(report)
    with connected("stream", url, api_key) as client:
        terminal.say(f"\n{_question(scenario)}\n")
        for name, each in comparisons.items():
            play(client, each, min(each.setting.drops, _REPLAYED_LOG_DROPS) if name == "replay" else drops)
    summaries, limit = {name: each.summary() for name, each in comparisons.items()}, user_limit(scenario)
    published = [name for name in _POLICIES if name != _OURS and not sheds(name)]
    answer = [*verdict.judge(comparisons["cell"], summaries["cell"], published), *_explanation(limit)]
    story, headline = [_question(scenario), *answer], table.paired_table(summaries["cell"])
    page.write_report(report, list(comparisons.values()), "stream", story, _NEXT, headline)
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


def _explanation(limit: float) -> list[str]:
    return [
        "± is the 95% interval over drops, each with new users. All policies play the same drops, so a difference "
        "is known more closely than either outage. Goodput alone misleads: it is highest when strong users get "
        "more than they need. The shedding rival runs in this process, so its round trips cross no socket.",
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
