"""`slotwise-bs network`."""

import json
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console
from rich.table import Table

from slotwise.wire.network import Margin, NetworkPlan
from slotwise_client.emulator.network import Outcome, run_stations, solve_centrally
from slotwise_client.emulator.network_layout import SUBCHANNELS, drop_users
from slotwise_client.options import ApiKey, AsJson, Seed, Url, service_at
from slotwise_client.sdk.client import Client

app = typer.Typer()
_COLUMNS = {
    "cell": "Cell",
    "users": "Users",
    "power_w": "Power, W",
    "central_power_w": "Central power, W",
    "max_outage": "Measured worst outage",
    "central_max_outage": "Central worst outage",
}


@app.command()
def network(
    url: Url = None,
    api_key: ApiKey = None,
    seed: Seed = 0,
    rate_bps: Annotated[
        int, typer.Option(min=1000, max=10**9, help="Each user's demand is 1 to 4 times this rate.")
    ] = 300_000,
    margin: Annotated[float, typer.Option(min=0.1, help="Plan for this multiple of each demand.")] = 1.3,
    rounds: Annotated[int, typer.Option(min=1, max=10_000, help="The rounds of power control.")] = 24,
    cycles: Annotated[
        int,
        typer.Option(min=1, max=100_000, help=f"Measure outage over this many cycles of {SUBCHANNELS} hops."),
    ] = 200,
    as_json: AsJson = False,
) -> None:
    """Run seven base stations that each know only their own cell, and compare them with a central solve."""
    layout, factor = drop_users(seed, rate_bps), Margin.parse({"value": margin})
    with service_at(url) as address, Client(address, api_key=api_key) as client:
        central = solve_centrally(client, layout, factor)
        outcome = run_stations(client, layout, factor, rounds, cycles, seed)
    report = {"seed": seed, "rounds": rounds, "hops": cycles * SUBCHANNELS} | _compare(outcome, central)
    if as_json:
        print(json.dumps(report))
    else:
        _show(report)


def _compare(outcome: Outcome, central: NetworkPlan) -> dict[str, Any]:
    serving, counts, outage = np.array(
        [(user.cell, user.subchannels, user.outage) for user in central.users]
    ).T
    busy = central.cell_power_w > 0
    return {
        "max_outage": float(outcome.outage.max()),
        "central_max_outage": central.max_outage,
        "max_power_gap_db": float(
            np.abs(10 * np.log10(outcome.cell_power_w[busy] / central.cell_power_w[busy])).max()
        ),
        "subchannels_moved": int(np.abs(outcome.subchannels - counts).sum() // 2),
        "subchannels": int(counts.sum()),
        "cells": [
            {
                "cell": cell,
                "users": int((serving == cell).sum()),
                "power_w": float(outcome.cell_power_w[cell]),
                "central_power_w": central_w,
                "max_outage": float(outcome.outage[serving == cell].max(initial=0)),
                "central_max_outage": float(outage[serving == cell].max(initial=0)),
            }
            for cell, central_w in enumerate(central.cell_power_w.tolist())
        ],
    }


def _show(report: dict[str, Any]) -> None:
    table = Table(
        title=f"Seven stations after {report['rounds']} rounds of power control", title_justify="left"
    )
    for heading in _COLUMNS.values():
        table.add_column(heading, justify="right")
    for cell in report["cells"]:
        table.add_row(*(format(cell[name], "" if type(cell[name]) is int else "#.3g") for name in _COLUMNS))
    console = Console(highlight=False)
    console.print(table)
    console.print(
        f"Powers are within {report['max_power_gap_db']:.2f} dB of the central ones, and "
        f"{report['subchannels_moved']} of {report['subchannels']} subchannels differ.\n"
        f"The worst outage is {report['max_outage']:.3f} over {report['hops']:,} hops; "
        f"the central solve predicts {report['central_max_outage']:.3f}."
    )
