"""`slotwise allocate`: one slot from a file, with no service."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.table import Table
from rich.text import Text

from slotwise import wire
from slotwise.allocation import Slot
from slotwise.command_line import check_outputs
from slotwise.errors import InvalidInput
from slotwise.files.documents import read_message
from slotwise.wire.codec import decode, encode
from slotwise.wire.limits import Limits
from slotwise.wire.policies import resolve_policy

app = typer.Typer()

_MOST_NAMED = 20  # The most users that the plot's legend names. The plot has this many colours.


@app.command()
def allocate(
    file: Annotated[Path, typer.Argument(help="The body of POST /v1/allocate, as JSON or .msgpack.")],
    policy: Annotated[
        str | None, typer.Option(help="Replace the file's policy: a name, or JSON with a name and options.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the subcarriers and water levels in a .png, .svg or .pdf file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the reply of POST /v1/allocate.")] = False,
) -> None:
    """Schedule one slot from a file, and print who gets what."""
    from slotwise.library import answer

    check_outputs(None, plot)
    request = read_message(file, wire.AllocateRequest)
    if policy is not None:
        request = wire.AllocateRequest.parse(dict(request) | {"policy": _choice(policy)})
    request.check(Limits())
    reply = answer(request, resolve_policy(request.policy))
    slot = request.resolve()
    if as_json:
        typer.echo(encode(reply))
    else:
        _tabulate(slot, reply)
    if plot is not None:
        _draw(slot, reply, plot)
        typer.echo(f"Saved {plot}", err=True)


def _choice(policy: str) -> object:
    try:
        return decode(policy) if policy.lstrip().startswith("{") else policy
    except InvalidInput as error:
        raise InvalidInput(f"--policy: {str(error).removeprefix('body: ')}") from None


def _printable(text: str) -> str:
    return text if text.isprintable() else ascii(text)


def _headline(reply: wire.Allocation) -> str:
    line = f"{reply.policy}: utility {reply.utility:.6g}"
    if reply.upper_bound:
        line += f", {reply.utility / reply.upper_bound:.2%} of the upper bound {reply.upper_bound:.6g}"
    return line


def _tabulate(slot: Slot, reply: wire.Allocation) -> None:
    used = reply.owner >= 0
    counts = np.bincount(reply.owner[used], minlength=slot.users)
    power_w = np.bincount(reply.owner[used], reply.power_w[used], slot.users)
    worth = slot.curves.utility(reply.rate_bps)
    notes = dict.fromkeys(reply.below_tangent or (), "below tangent")
    table = Table(box=SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("User", overflow="fold")
    for heading in ("Subcarriers", "Power\n(W)", "Rate\n(kbit/s)", "Demand\n(kbit/s)", "Utility"):
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("Status")
    for row, user in enumerate(reply.users):
        rate_bps, demand_bps = reply.rate_bps[row], slot.curves.demand_bps[row]
        table.add_row(
            Text(_printable(user)),
            str(counts[row]),
            f"{power_w[row]:.4g}",
            f"{rate_bps / 1e3:,.2f}",
            f"{demand_bps / 1e3:,.2f}" if demand_bps else "",
            f"{worth[row]:.4g}",
            notes.get(user, "active" if rate_bps else "not served"),
        )
    console, carrier = Console(markup=False, highlight=False, emoji=False), slot.carrier
    console.print(_headline(reply))
    console.print(table)
    console.print(
        f"{used.sum()} of {carrier.subcarriers} subcarriers, {power_w.sum():.4g} of {carrier.power_w:g} W"
    )


def _draw(slot: Slot, reply: wire.Allocation, path: Path) -> None:
    """Plot each subcarrier's power on top of its noise-to-gain ratio, and below that the power alone."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    carrier, owner = slot.carrier, reply.owner
    sinr = slot.sinr.max(axis=0, initial=0.0)
    sinr[owner >= 0] = slot.sinr[owner[owner >= 0], np.flatnonzero(owner >= 0)]
    floor_w = carrier.unit_power_w / np.maximum(sinr, 1e-30)
    level_w, edges = floor_w + reply.power_w, np.arange(carrier.subcarriers + 1) - 0.5
    lowest = floor_w.min() / 1.3
    highest = 1.5 * (level_w[owner >= 0].max() if (owner >= 0).any() else 10 * lowest)

    figure = Figure(figsize=(11, 6), layout="constrained")
    figure.suptitle(_headline(reply), parse_math=False)
    water, power = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    handles = [water.stairs(floor_w, edges, baseline=lowest, fill=True, color="0.85")]
    labels = ["noise ÷ gain"]
    for index, row in enumerate(np.unique(owner[owner >= 0])):
        colour = colormaps["tab20"]((2 * index + index // 10 % 2) % 20)
        held = np.flatnonzero(owner == row)
        bars = water.bar(held, reply.power_w[held], 1, floor_w[held], color=colour)
        water.hlines(level_w[held], held - 0.5, held + 0.5, color="black", linewidth=1)
        power.bar(held, reply.power_w[held], 1, color=colour)
        if index < _MOST_NAMED:
            handles.append(bars[0])
            labels.append(_printable(reply.users[row])[:24])
    water.set(yscale="log", ylim=(lowest, highest), ylabel="Water level (W)", xlim=(edges[0], edges[-1]))
    power.set(xlabel="Subcarrier", ylabel="Power (W)")
    power.xaxis.get_major_locator().set_params(integer=True)
    for text in figure.legend(handles, labels, loc="outside right center", fontsize="small").get_texts():
        text.set_parse_math(False)
    figure.savefig(path, dpi=120)
