"""`slotwise-bs zones`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.table import Column, Table

from slotwise.files.documents import read_message
from slotwise.wire.zones import PAPER_CARRIER, PlanRequest
from slotwise_client.options import ApiKey, AsJson, Seed, Url, service_at
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import checked_here

if TYPE_CHECKING:
    from slotwise_client.emulator.zones import ZoneRun

app = typer.Typer()


class Feedback(StrEnum):
    distance = "distance"
    gain = "gain"
    zone = "zone"


@app.command()
def zones(
    plan: Annotated[
        Path | None, typer.Option(help="A file with the body of /v1/zones/plan. Default: the paper's cell.")
    ] = None,
    users: Annotated[
        int | None, typer.Option(min=1, help="The number of users. Default: the plan's max_users.")
    ] = None,
    frames: Annotated[
        int, typer.Option(min=1, help="The number of frames. Each has new positions, shadowing and fading.")
    ] = 100,
    distance_error: Annotated[
        float, typer.Option(min=0, help="The standard deviation of the error on a distance, in cell radii.")
    ] = 0.0,
    feedback: Annotated[Feedback, typer.Option(help="What each user reports.")] = Feedback.distance,
    url: Url = None,
    api_key: ApiKey = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Schedule frames from shadowed distances alone, and measure the BER outage on the true fading."""
    from slotwise_client.emulator.zones import run_zones
    from slotwise_client.intervals import Estimate

    with checked_here():
        cell = read_message(plan, PlanRequest) if plan else PlanRequest.parse({"carrier": PAPER_CARRIER})
    with service_at(url) as address, Client(address, api_key=api_key) as client:
        run = run_zones(
            client,
            cell,
            users=users,
            frames=frames,
            distance_error=distance_error,
            feedback=feedback.value,
            seed=seed,
        )
    if as_json:
        asked = {"seed": seed, "distance_error": distance_error, "feedback": feedback}
        measured = {name: value._asdict() for name, value in vars(run).items() if isinstance(value, Estimate)}
        target = {"max_ber_outage": cell.max_ber_outage, "plan": run.plan.model_dump()}
        print(json.dumps({"users": run.users, "frames": run.frames} | asked | measured | target))
    else:
        Console().print(_zone_table(run), _result_table(run, cell))


def _table(title: str, first: str, *numeric: str) -> Table:
    return Table(
        first, *(Column(name, justify="right") for name in numeric), title=title, title_justify="left"
    )


def _zone_table(run: "ZoneRun") -> Table:
    from slotwise_client.emulator.zones import modulation_name

    title = f"Zones, with a fade margin of {run.plan.fade_margin_db:.1f} dB"
    table = _table(title, "zone", "threshold, dB", "radius, m", "share of users")
    for zone in run.plan.zones:
        figures = f"{zone.snr_threshold_db:.1f}", f"{zone.radius_m:,.1f}", f"{zone.user_share:.1%}"
        table.add_row(f"{zone.zone}  {modulation_name(zone.modulation)}", *figures)
    return table


def _result_table(run: "ZoneRun", cell: PlanRequest) -> Table:
    plan = run.plan
    table = _table(f"Users: {run.users:,}; frames: {run.frames:,}", "", "measured", "± (95%)", "planned")
    rate_bps = max(plan.mean_common_rate_bps(run.users), cell.min_rate_bps)
    for name, (mean, half_width), form, planned in (
        ("BER outage", run.ber_outage, ".2%", f"at most {cell.max_ber_outage:.2%}"),
        ("out of range", run.rate_outage, ".2%", f"{plan.rate_outage:.2%}"),
        ("rejected", run.rejected, ".2%", ""),
        ("common rate, bit/s", run.common_rate_bps, ",.0f", f"{rate_bps:,.0f}"),
        ("efficiency, bit/s/Hz", run.spectral_efficiency, ".3f", f"{plan.spectral_efficiency:.3f}"),
    ):
        table.add_row(
            name, format(mean, form), "" if half_width is None else format(half_width, form), planned
        )
    return table
