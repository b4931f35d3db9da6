"""`slotwise-bs load`."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from slotwise_client.options import ApiKey, AsJson, Lane, Seed, Url, addresses_for
from slotwise_client.sdk.errors import InvalidRequest

if TYPE_CHECKING:
    from slotwise_client.emulator.load import LoadResult

app = typer.Typer()
_SEARCH_CEILING = 512
_MOST_MISSED = 0.01


@app.command()
def load(
    scenario: Annotated[str, typer.Argument(help="A built-in scenario or a TOML file.")] = "video-call",
    cells: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10_000,
            help=f"How many cells (default 1). With --search, the most to try (default {_SEARCH_CEILING}).",
        ),
    ] = None,
    users: Annotated[
        int | None, typer.Option(min=1, help="The users in each cell. Default: the scenario's.")
    ] = None,
    policy: Annotated[str, typer.Option(help="The name of every cell's policy.")] = "adaptive",
    seconds: Annotated[float, typer.Option(min=0.01, max=86_400, help="The length of each run.")] = 5.0,
    interval_s: Annotated[
        float | None,
        typer.Option(
            min=1e-5,
            max=60,
            help="The time between a cell's slots, and a reply's deadline. Default: the slot length.",
        ),
    ] = None,
    processes: Annotated[
        int | None,
        typer.Option(min=1, max=64, help="The processes that send slots. Default: 2, or 1 on the lane."),
    ] = None,
    transport: Annotated[
        Literal["stream", "http", "lane"] | None,
        typer.Option(help="How slots reach the service. Default: stream."),
    ] = None,
    stream: Annotated[
        bool | None,
        typer.Option("--stream/--http", help="Short for --transport stream and --transport http."),
    ] = None,
    lane: Lane = None,
    search: Annotated[
        bool, typer.Option("--search", help="Find the most cells that meet their deadlines.")
    ] = False,
    max_missed: Annotated[
        float | None,
        typer.Option(
            min=0, max=1, help=f"The share of deadlines a search may miss. Default: {_MOST_MISSED}."
        ),
    ] = None,
    url: Url = None,
    api_key: ApiKey = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Drive many cells at the slot rate, and report throughput, latency and missed deadlines."""
    from slotwise_client.emulator.load import Load, most_cells, run_load
    from slotwise_client.emulator.scenario import load_scenario

    if max_missed is not None and not search:
        raise InvalidRequest("--max-missed applies only with --search")
    if transport is not None and stream is not None:
        raise InvalidRequest("give --transport or else --stream or --http, not both")
    transport = transport or ("http" if stream is False else "lane" if lane and not stream else "stream")
    processes = processes or (1 if transport == "lane" else 2)
    chosen = load_scenario(scenario)
    if chosen.arrivals is not None:
        raise InvalidRequest(f"{scenario}: a load keeps its users, and cannot play the scenario's `arrivals`")
    chosen = chosen.changed(users=users or chosen.users)
    results: list[LoadResult] = []

    def sustains(trial: Load) -> bool:
        with Console(stderr=True).status(f"{trial.cells} cells for {seconds:g} s"):
            results.append(run_load(trial))
        return results[-1].missed_share <= (_MOST_MISSED if max_missed is None else max_missed)

    with addresses_for(url, transport, lane, spin=True) as (address, lane):
        count, interval = cells or (_SEARCH_CEILING if search else 1), interval_s or chosen.seconds
        plan = Load(
            address,
            chosen,
            policy,
            count,
            seconds,
            interval,
            processes,
            transport == "stream",
            seed,
            api_key,
            lane,
        )
        if search:
            most = most_cells(plan, sustains)
        else:
            sustains(plan)
    if as_json:
        runs = [asdict(result) for result in results]
        print(json.dumps({"most_cells": most, "runs": runs} if search else runs[0]))
        return
    over = "HTTP" if transport == "http" else f"the {transport}"
    _show(f"{chosen.users} users a cell, {policy}, a slot each {interval * 1e3:g} ms over {over}", results)
    if search:
        print(f"Most cells sustained: {most}")


def _show(title: str, results: "list[LoadResult]") -> None:
    levels = ("p50", "p90", "p99", "max")
    headings = ("cells", "slots/s", *(f"{level} ms" for level in levels), "missed")
    table = Table(*(Column(heading, justify="right") for heading in headings), "errors", title=Text(title))
    for result in results:
        latencies = (f"{result.latency_ms[level]:.2f}" if result.answered else "–" for level in levels)
        errors = ", ".join(f"{count} {code}" for code, count in result.errors.items()) or "none"
        table.add_row(
            str(result.cells),
            f"{result.slots_per_s:,.0f}",
            *latencies,
            f"{result.missed_share:.2%}",
            Text(errors),
        )
    Console().print(table)
