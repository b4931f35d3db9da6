"""`slotwise-bs run`, `compare` and `scenario`."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from slotwise.cells import Policy
from slotwise.command_line import check_outputs
from slotwise.files.reading import UNTOLD, Reading
from slotwise.files.trace import read_trace
from slotwise.reading_flags import PANEL, with_reading_flags
from slotwise_client.emulator.replay import Setting, replaced_by, replay, scenario_for, with_fitted_demand
from slotwise_client.emulator.scenario import Scenario, built_in_scenarios, load_scenario, scenario_path
from slotwise_client.options import ApiKey, AsJson, Lane, Seed, Url
from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.trials.choices import from_flags

app = typer.Typer()
_POLICIES = ["adaptive", "proportional_fair"]
_RIVALS = "adaptive,guaranteed_rate,mlwdf,proportional_fair"
_POLICY_HELP = "Names or FILE.py:CLASS separated by commas, or a JSON object with options. May be repeated."

ScenarioName = Annotated[
    str | None,
    typer.Argument(help=f"A TOML file, or one of {', '.join(built_in_scenarios())}. Default: video-call."),
]
Users = Annotated[int | None, typer.Option(min=0, help="The number of users. Default: the scenario's.")]
Slots = Annotated[int | None, typer.Option(min=1, help="The slots in each drop. Default: the scenario's.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the scenario, as in feedback.delay_slots=4."
    ),
]


@app.command()
@with_reading_flags
def run(
    scenario: ScenarioName = None,
    trace: Annotated[
        Path | None, typer.Option(help="Take the channels from this log or file of CSI.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "--policies",
            help=f"{_POLICY_HELP} The last is the baseline. Default: {','.join(_POLICIES)}.",
        ),
    ] = None,
    users: Users = None,
    slots: Slots = None,
    drops: Annotated[
        int | None, typer.Option(min=1, help="The number of independent runs. Default: 8, or 1 for CSI.")
    ] = None,
    demand_bps: Annotated[float | None, typer.Option(help="Give every user this demand.")] = None,
    changes: Changes = None,
    transport: Annotated[
        Literal["stream", "http", "lane", "in-process"] | None,
        typer.Option(
            help="How slots reach the scheduler. Default: stream, or in-process for a file's policy."
        ),
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report with plots here.")] = None,
    url: Url = None,
    lane: Lane = None,
    api_key: ApiKey = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    interval_s: Annotated[
        float | None,
        typer.Option(
            help="The time between the samples of a log with no timestamps. Default: one slot.",
            rich_help_panel=PANEL,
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
    if found and not any(each.demand_bps for each in chosen.offers.values()):
        setting = with_fitted_demand(setting)
    policies = from_flags(policy or _POLICIES)
    if any(isinstance(each, Policy) for each in policies):
        if url is not None or transport not in (None, "in-process"):
            raise InvalidRequest(
                "a file's policy runs in this process, so --url (or SLOTWISE_URL) and --transport do not apply. "
                "To try it in a service, start that with `slotwise serve --policy FILE.py:CLASS` and give its name"
            )
        transport = "in-process"
    comparison, transport = Comparison(setting, policies, seed), transport or "stream"
    if report is not None:
        page.check_writable(report)
    with connected(transport, url, api_key, lane) as client:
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


@app.command()
def compare(
    scenario: ScenarioName = None,
    policy: Annotated[list[str] | None, typer.Option("--policy", "--policies", help=_POLICY_HELP)] = None,
    against: Annotated[
        str, typer.Option(help="The rival policies, separated by commas. The last is the baseline.")
    ] = _RIVALS,
    users: Users = None,
    slots: Slots = None,
    drops: Annotated[int, typer.Option(min=1, help="The number of independent runs.")] = 8,
    changes: Changes = None,
    plot: Annotated[Path | None, typer.Option(help="Write the plots to this .png, .svg or .pdf.")] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Play your policy against the built-in rivals, in this process."""
    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.emulator.report import terminal
    from slotwise_client.emulator.session import connected, play
    from slotwise_client.trials.scores import Scores

    check_outputs(None, plot)
    setting = Setting(_adjusted(load_scenario(scenario or "video-call"), users, slots, None, changes or []))
    own, rivals = from_flags(policy or ()), from_flags([against] if against else ())
    comparison = Comparison(setting, own + [each for each in rivals if each not in own], seed)
    with connected("in-process", None, None) as client:
        play(client, comparison, drops)
    if as_json:
        print(json.dumps(comparison.summary()))
    else:
        terminal.show(comparison.summary())
    if plot is not None:
        Scores(comparison).plot(plot)
        terminal.say(f"The plots are in {plot}")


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
    """Apply all the flags in one step, since one change may be valid only together with another."""
    sizes = [f"{name}={value}" for name, value in (("users", users), ("slots", slots)) if value is not None]
    if demand_bps is not None:  # A table is built for its classes' demands, so it no longer fits.
        scenario = scenario.with_demand(demand_bps).changed(table=None)
    return scenario.assigned(sizes + changes)
