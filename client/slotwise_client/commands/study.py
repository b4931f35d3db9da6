"""`slotwise-bs study`."""

import json
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from slotwise_client.options import AsJson, DaskScheduler, Jobs, Seed
from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.studies import NAMES

app = typer.Typer()


@app.command()
def study(
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(NAMES)}.")],
    quick: Annotated[
        bool,
        typer.Option(
            "--quick/--full", help="Run a few drops for a first look, or enough for tight intervals."
        ),
    ] = True,
    out: Annotated[Path | None, typer.Option(help="The folder for CSV and plots. Default: out/NAME.")] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: DaskScheduler = None,
    as_json: AsJson = False,
) -> None:
    """Reproduce a paper's figures and tables.

    After an interruption, the same command resumes where it stopped.
    """
    from slotwise_client.studies.study import Study

    if name not in NAMES:
        raise InvalidRequest(f"study: expected one of {', '.join(NAMES)}; got {name!r}")
    if jobs and scheduler:
        raise InvalidRequest("--jobs does not apply with --scheduler: the cluster sets the workers")
    running = Study(out or Path("out", name), quick, seed, jobs or -1, scheduler, Console(quiet=as_json))
    import_module(f"slotwise_client.studies.{name.replace('-', '_')}").run(running)
    running.console.print(f"CSV and plots are in {running.folder}", markup=False, highlight=False)
    if as_json:
        print(json.dumps({"study": name, "folder": str(running.folder), "tables": running.tables}))
