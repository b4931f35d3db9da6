"""`slotwise-bs demo`."""

import json
import math
import time
from pathlib import Path
from typing import Annotated

import typer

from slotwise.files.csi import Csi
from slotwise.files.trace import Trace, read_trace
from slotwise_client.channel.generated import generated_csi_db
from slotwise_client.emulator.replay import Setting, replay, scenario_for, with_fitted_demand
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.options import ApiKey, AsJson, Seed, Url

app = typer.Typer()
_DROPS = 18
_MOST_S = 70.0  # From the start to the last drop: on a slow or busy machine the demo runs fewer.
_REPLAYED_SLOTS = 1000
_REPLAYED_LOG_DROPS = 4


@app.command()
def demo(
    trace: Annotated[
        Path | None, typer.Option(help="Measured CSI (.npz) or a log to replay. Default: generated CSI.")
    ] = None,
    drops: Annotated[
        int | None,
        typer.Option(min=1, help=f"Of video-call. Default: {_DROPS}, or those done in {_MOST_S:g} s."),
    ] = None,
    report: Annotated[Path, typer.Option(help="Where the HTML report goes.")] = Path("out/demo.html"),
    url: Url = None,
    api_key: ApiKey = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Start the service, compare three policies on video calls, replay CSI, and write a report."""
    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.emulator.report import page, terminal
    from slotwise_client.emulator.session import connected, play

    deadline = math.inf if drops else time.monotonic() + _MOST_S
    calls = Comparison(
        Setting(load_scenario("video-call")), ["adaptive", "priced", "proportional_fair"], seed
    )
    replayed = Comparison(_replay_of(trace), ["adaptive", "proportional_fair"], seed)
    page.check_writable(report)
    with connected("stream", url, api_key) as client:
        play(client, calls, drops or _DROPS, deadline)
        play(client, replayed, min(replayed.setting.drops, _REPLAYED_LOG_DROPS))
    page.write_report(report, [calls, replayed], "stream")
    if as_json:
        print(
            json.dumps({"video_call": calls.summary(), "replay": replayed.summary(), "report": str(report)})
        )
    else:
        terminal.show(calls.summary())
        terminal.show(replayed.summary())
    terminal.say(f"\nThe report is in {report}")


def _replay_of(path: Path | None) -> Setting:
    if path is None:
        csi = Csi("sinr_db", generated_csi_db(_REPLAYED_SLOTS))
        note = "this CSI is generated, not measured: --trace FILE replays a measurement"
        trace = Trace(Path("generated CSI"), csi, csi.mean_sinr_db().ravel(), (note,))
    else:
        trace = read_trace(path)
    scenario = scenario_for(trace)
    return with_fitted_demand(replay(trace, scenario.changed(slots=min(scenario.slots, _REPLAYED_SLOTS))))
