"""`slotwise-bs run`."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from slotwise.files.reading import UNTOLD, Reading
from slotwise.files.trace import read_trace
from slotwise.reading_flags import PANEL, with_reading_flags
from slotwise_client.emulator.replay import Setting, replaced_by, replay, scenario_for, with_fitted_demand
from slotwise_client.emulator.scenario import Scenario, built_in_scenarios, load_scenario, scenario_path
from slotwise_client.options import ApiKey, AsJson, Seed, Url
from slotwise_client.sdk.errors import InvalidRequest

app = typer.Typer()
_POLICIES = ["adaptive", "proportional_fair"]


@app.command()
@with_reading_flags
def run(
    scenario: Annotated[
        str | None,
        typer.Argument(
            help=f"A TOML file, or one of {', '.join(built_in_scenarios())}. Default: video-call."
        ),
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(help="Take the channels from this log or file of CSI.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "--policies",
            help="Names with commas, or a JSON object with options; may be repeated. "
            f"The last is the baseline. Default: {','.join(_POLICIES)}.",
        ),
    ] = None,
    users: Annotated[int | None, typer.Option(min=0, help="In place of the scenario's.")] = None,
    slots: Annotated[
        int | None, typer.Option(min=1, help="Of each drop, in place of the scenario's.")
    ] = None,
    drops: Annotated[
        int | None, typer.Option(min=1, help="Independent runs. Default: 8, or 1 for CSI.")
    ] = None,
    demand_bps: Annotated[float | None, typer.Option(help="Every user's demand.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change the scenario: feedback.delay_slots=4."),
    ] = None,
    transport: Annotated[
        Literal["stream", "http", "in-process"], typer.Option(help="How slots reach the scheduler.")
    ] = "stream",
    report: Annotated[Path | None, typer.Option(help="Write an HTML report with plots here.")] = None,
    url: Url = None,
    api_key: ApiKey = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    interval_s: Annotated[
        float | None,
        typer.Option(
            help="Between the samples of a log with no timestamps. Default: a slot.", rich_help_panel=PANEL
        ),
    ] = None,
    reading: Reading = UNTOLD,
) -> None:
    """Compare policies on the same channels, simulated or measured."""
    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.emulator.report import page, terminal
    from slotwise_client.emulator.session import connected, play

    if trace is None and (reading != UNTOLD or interval_s is not None):
        raise InvalidRequest("--column, --interval-s and the other flags for reading a trace need --trace")
    found = None if trace is None else read_trace(trace, reading)
    for change in changes or ():
        if found and change.strip().startswith(replaced_by(found)):
            raise InvalidRequest(f"--set {change} does not apply: the trace takes its place")
    base = (
        scenario_for(found, slots) if found and scenario is None else load_scenario(scenario or "video-call")
    )
    chosen = _adjusted(base, users, slots, demand_bps, changes or [])
    setting = Setting(chosen) if found is None else replay(found, chosen, interval_s)
    if found and not any(each.demand_bps for each in chosen.classes):
        setting = with_fitted_demand(setting)
    comparison = Comparison(setting, _policies(policy or _POLICIES), seed)
    if report is not None:
        page.check_writable(report)
    with connected(transport, url, api_key) as client:
        play(client, comparison, drops or setting.drops)
    summary = comparison.summary()
    if report is not None:
        page.write_report(report, [comparison], transport)
    if as_json:
        print(json.dumps(summary | {"transport": transport, "report": report and str(report)}))
    else:
        terminal.show(summary)
    if report is not None:
        terminal.say(f"The report is in {report}")


@app.command("scenario")
def print_scenario(
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(built_in_scenarios())}.")],
) -> None:
    """Print a built-in scenario, as a start for your own file."""
    if name not in built_in_scenarios():
        raise InvalidRequest(f"scenario: expected one of {', '.join(built_in_scenarios())}; got {name!r}")
    print(scenario_path(name).read_text(encoding="utf-8"), end="")


def _adjusted(
    scenario: Scenario, users: int | None, slots: int | None, demand_bps: float | None, changes: list[str]
) -> Scenario:
    """All at once, since a change may be valid only together with another."""
    sizes = [f"{name}={value}" for name, value in (("users", users), ("slots", slots)) if value is not None]
    if demand_bps is not None:  # A table is built for its classes' demands, so it no longer fits.
        scenario = scenario.with_demand(demand_bps).changed(table=None)
    return scenario.assigned(sizes + changes)


def _policies(given: list[str]) -> list[Any]:
    policies: list[Any] = []
    for text in given:
        if not text.lstrip().startswith("{"):
            policies += [name.strip() for name in text.split(",")]
            continue
        try:
            policies.append(json.loads(text))
        except ValueError as error:
            raise InvalidRequest(f"--policy: {text!r} is not JSON: {error}") from None
    return policies
