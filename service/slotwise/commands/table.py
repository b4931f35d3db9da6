"""`slotwise table build` and `show`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.progress import Progress
from rich.table import Table as Grid

from slotwise.command_line import check_outputs
from slotwise.errors import InvalidInput
from slotwise.files.documents import read_message
from slotwise.files.reading import UNTOLD, Reading
from slotwise.files.samples import read_samples
from slotwise.pricing import RateTable, Samples, build_table
from slotwise.pricing.spec import BUILT_IN, SHIPPED
from slotwise.pricing.table import blend_margins, describe
from slotwise.radio import Carrier
from slotwise.reading_flags import with_reading_flags
from slotwise.wire.base import Named
from slotwise.wire.codec import MSGPACK, encode
from slotwise.wire.tables import Population, Table, TableRequest

app = typer.Typer(name="table", help="Build and inspect rate-price tables.", no_args_is_help=True)

_NAMES = ", ".join(BUILT_IN)
_PLOTTED_COUNTS = 5
_Plot = Annotated[
    Path | None, typer.Option(help="Draw prices, outage and utility in a .png, .svg or .pdf file.")
]
_AsJson = Annotated[bool, typer.Option("--json", help="Print the table as JSON in place of its summary.")]


@app.command()
@with_reading_flags
def build(
    request: Annotated[str, typer.Argument(help=f"A file with the body of POST /v1/tables, or {_NAMES}.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="The file to write. Default: ID.table.json, or none with --json."),
    ] = None,
    table_id: Annotated[str | None, typer.Option("--id", help="Replace the request's id.")] = None,
    samples: Annotated[Path | None, typer.Option(help="Take the population from this log or CSI.")] = None,
    plot: _Plot = None,
    as_json: _AsJson = False,
    reading: Reading = UNTOLD,
) -> None:
    """Solve the prices and the rate margin for each user count, and save the table."""
    if request in BUILT_IN:
        name, spec = request, BUILT_IN[request]
        spec = replace(spec, population=_measured(samples, spec.carrier, reading) or spec.population)
    else:
        asked = read_message(_existing(request), TableRequest)
        if population := _measured(samples, asked.carrier.resolve(), reading):
            asked = asked.model_copy(update={"population": Population.of(population)})
        name, spec = asked.id, asked.resolve()
    name = name if table_id is None else Named.parse({"id": table_id}).id
    if out is None and not as_json:
        out = Path(f"{name}.table.json")
    check_outputs(out, plot)
    if (
        out is not None
        and out.exists()
        and any(out.samefile(p) for p in (request, samples) if p and Path(p).exists())
    ):
        raise InvalidInput(f"--out: {out} is an input of this build; choose another file")

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(f"Building {name}", total=1)
        table = Table.of(name, build_table(spec, lambda done: bar.update(task, completed=done)))
    if out is not None:
        out.write_bytes(encode(table, MSGPACK) if out.suffix.lower() == ".msgpack" else encode(table) + b"\n")
    _present(table, plot, as_json)
    if out is not None:
        typer.echo(f"Saved {out}", err=True)


@app.command()
def show(
    table: Annotated[str, typer.Argument(help=f"A table file, or {_NAMES}.")],
    plot: _Plot = None,
    as_json: _AsJson = False,
) -> None:
    """Print a table's margin, estimated outage and expected utility for each user count."""
    check_outputs(None, plot)
    path = SHIPPED / f"{table}.json" if table in BUILT_IN else _existing(table)
    _present(read_message(path, Table), plot, as_json)


def _measured(samples: Path | None, carrier: Carrier, reading: Reading) -> Samples | None:
    if samples is None:
        reading.refuse("with --samples")
        return None
    population, what_was_read = read_samples(samples, carrier, reading)
    typer.echo(what_was_read, err=True)
    return population


def _existing(name: str) -> Path:
    if not Path(name).exists():
        raise InvalidInput(f"{name}: no such file, and not a built-in name ({_NAMES})", "unreadable")
    return Path(name)


def _present(document: Table, plot: Path | None, as_json: bool) -> None:
    if as_json:
        typer.echo(encode(document))
    else:
        _summarise(document.id, document.resolve())
    if plot is not None:
        _draw(document.id, document.resolve(), plot)
        typer.echo(f"Saved {plot}", err=True)


def _summarise(name: str, table: RateTable) -> None:
    spec, console = table.spec, Console(markup=False, highlight=False)
    carrier, population = spec.carrier, spec.population
    where = (
        f"{len(population.mean_sinr_db)} samples"
        if isinstance(population, Samples)
        else f"a cell of {population.radius_m:g} m"
    )
    console.print(f"{name}: {carrier.subcarriers} subcarriers, {carrier.power_w:g} W, {where}")
    console.print(f"Window of {spec.window_slots} slots; outage target {100 * spec.max_outage:g}%")
    for each, share in zip(spec.classes, spec.class_shares, strict=True):
        console.print(f"Class {each.name}: {describe(each.user)}; {share:.0%} of users")
    several = len(spec.classes) > 1
    grid = Grid(box=SIMPLE_HEAD)
    for heading in ("Users", "Margin", "Outage", *["Worst class"] * several, "Utility", "Target"):
        grid.add_column(heading, justify="right")
    for load in table.loads:
        outage, worst = max(zip(load.class_outage, (each.name for each in spec.classes), strict=True))
        grid.add_row(
            str(load.users),
            f"{load.rate_margin:.2f}",
            f"{load.estimated_outage:.2%}",
            *[f"{worst} {outage:.2%}"] * several,
            f"{load.expected_utility:#.4g}",
            "met" if load.target_met else "NOT MET",
        )
    console.print(grid)


def _draw(name: str, table: RateTable, path: Path) -> None:
    from matplotlib.figure import Figure

    spec, loads = table.spec, table.loads
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    figure.suptitle(f"Rate-price table {name}", parse_math=False)
    prices, outage, utility = figure.subplots(1, 3, width_ratios=(1.5, 1, 1))

    several = len(spec.classes) > 1
    rows = np.unique(np.linspace(len(loads) - 1, 0, 1 if several else _PLOTTED_COUNTS).round().astype(int))
    for load in (loads[row] for row in rows):
        for each, ratio in zip(spec.classes, blend_margins(load.prices, load.rate_margin), strict=True):
            label = f"{each.name}, " * several + f"{load.users} user{'s' * (load.users > 1)}"
            prices.semilogy(table.mean_sinr_db, ratio, label=label.replace("$", r"\$"))
    prices.axhline(1, color="grey", linestyle=":", label="outage price above")
    prices.set(xlabel="Mean SINR (dB)", ylabel="Price ÷ choke price", title="Rate prices")
    prices.legend(fontsize="small")

    for column, each in enumerate(spec.classes):
        percent = [100 * load.class_outage[column] for load in loads]
        outage.plot(spec.user_counts, percent, marker=".", label=each.name.replace("$", r"\$"))
    outage.axhline(100 * spec.max_outage, color="grey", linestyle=":", label="target")
    outage.set(xlabel="Users", ylabel="Outage (%)", title="Estimated outage", ylim=(0, None))
    outage.legend(fontsize="small")
    utility.plot(spec.user_counts, [load.expected_utility for load in loads], marker=".")
    utility.set(xlabel="Users", ylabel="Total utility", title="Expected utility", ylim=(0, None))
    figure.savefig(path, dpi=120)
