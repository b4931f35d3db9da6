"""`slotwise-bs run`, `compare` and `scenario`."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from rich.console import Console

from slotwise.cells import Policy
from slotwise.command_line import check_outputs
from slotwise.files.reading import UNTOLD, Reading
from slotwise.files.trace import read_trace
from slotwise.reading_flags import PANEL, with_reading_flags
from slotwise_client.emulator.keys import read_assignment, read_sweep
from slotwise_client.emulator.replay import Setting, replaced_by, replay, scenario_for, with_fitted_demand
from slotwise_client.emulator.scenario import Scenario, built_in_scenarios, load_scenario, scenario_path
from slotwise_client.options import ApiKey, AsJson, DaskScheduler, Jobs, Lane, Seed, Url
from slotwise_client.sdk.errors import InvalidRequest, checked_here
from slotwise_client.trials.choices import from_flags
from slotwise_client.trials.comparing import by_label
from slotwise_client.trials.saving import check_saving, kept
from slotwise_client.trials.scores import Scores, Sweep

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
Out = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Write the results here, by drop, user and flow.")
]
Format = Annotated[
    Literal["csv", "parquet"] | None, typer.Option("--format", help="Of the files in --out. Default: csv.")
]
Keep = Annotated[
    list[str] | None,
    typer.Option(metavar="FRAME", help="Also write the packets or the slots. May be repeated."),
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
    out: Out = None,
    file_format: Format = None,
    keep: Keep = None,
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
    frames = _frames_to_keep(out, file_format, keep)
    found = None if trace is None else read_trace(trace, reading)
    for change in changes or ():
        if found and change.strip().startswith(replaced_by(found)):
            raise InvalidRequest(f"--set {change} does not apply: the trace takes its place")
    base = (
        scenario_for(found, slots) if found and scenario is None else load_scenario(scenario or "video-call")
    )
    chosen = _adjusted(base, demand_bps, _changed_keys(users, slots, changes))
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
    comparison, transport = Comparison(setting, policies, seed, keep=frames), transport or "stream"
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
    if out is not None:
        Scores(comparison).save(out, file_format or "csv")
        terminal.say(f"The results are in {out}")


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
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="Compare at each value of a key, as in users=10,20,30."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Write the plots to this .png, .svg or .pdf.")] = None,
    out: Out = None,
    file_format: Format = None,
    keep: Keep = None,
    jobs: Jobs = None,
    scheduler: DaskScheduler = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Play your policy against the built-in rivals, with no server."""
    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.emulator.report.terminal import say
    from slotwise_client.trials.playing import play_drops

    check_outputs(None, plot)
    frames = _frames_to_keep(out, file_format, keep)
    base, fixed = load_scenario(scenario or "video-call"), _changed_keys(users, slots, changes)
    key, scenarios = _swept(base, fixed, sweep) if sweep else (None, {None: base.with_keys(fixed)})
    own, rivals = from_flags(policy or ()), from_flags([against] if against else ())
    policies = own + [each for each in rivals if each not in own]
    comparisons = {
        value: Comparison(Setting(each), policies, seed, keep=frames) for value, each in scenarios.items()
    }
    play_drops(list(comparisons.values()), drops, jobs=jobs, scheduler=scheduler)
    results = Scores(comparisons[None]) if key is None else Sweep(key, comparisons)
    if as_json:
        print(json.dumps(results.summary))
    else:
        results.show(Console())
    if out is not None:
        results.save(out, file_format or "csv")
        say(f"The results are in {out}")
    if plot is not None:
        results.plot(plot)
        say(f"The plots are in {plot}")


@app.command("scenario")
def print_scenario(
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(built_in_scenarios())}.")],
) -> None:
    """Print a built-in scenario, as a start for your own file."""
    if name not in built_in_scenarios():
        raise InvalidRequest(f"scenario: expected one of {', '.join(built_in_scenarios())}; got {name!r}")
    print(scenario_path(name).read_text(encoding="utf-8"), end="")


def _changed_keys(users: int | None, slots: int | None, changes: list[str] | None) -> list[tuple[str, Any]]:
    """The keys that the flags set. They are applied in one step, since one may be valid only with another."""
    sizes = [(name, value) for name, value in (("users", users), ("slots", slots)) if value is not None]
    with checked_here():
        return [*sizes, *map(read_assignment, changes or ())]


def _adjusted(scenario: Scenario, demand_bps: float | None, keys: list[tuple[str, Any]]) -> Scenario:
    if demand_bps is not None:  # A table is built for its classes' demands, so it no longer fits.
        scenario = scenario.with_demand(demand_bps).changed(table=None)
    return scenario.with_keys(keys)


def _swept(base: Scenario, fixed: list[tuple[str, Any]], sweep: list[str]) -> tuple[str, dict[Any, Scenario]]:
    """The key of --sweep, and a scenario for each of its values."""
    if len(sweep) > 1:
        raise InvalidRequest(f"--sweep: expected one key, got {len(sweep)}")
    with checked_here():
        key, values = read_sweep(sweep[0])
    labelled = by_label(key, values, dict(fixed))
    return key, {label: base.with_keys([*fixed, (key, value)]) for label, value in labelled.items()}


def _frames_to_keep(out: Path | None, file_format: str | None, keep: list[str] | None) -> frozenset[str]:
    """Check the flags for the files of results, before the run."""
    if out is None and (file_format or keep):
        raise InvalidRequest("--format and --keep need --out, the folder to write to")
    frames = kept(name.strip() for flag in keep or () for name in flag.split(","))
    if out is not None:
        check_saving(out, file_format or "csv")
    return frames
