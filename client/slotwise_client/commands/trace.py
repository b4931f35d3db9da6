"""`slotwise-bs trace`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from slotwise.files.reading import UNTOLD, Reading
from slotwise.files.trace import read_trace
from slotwise.reading_flags import with_reading_flags
from slotwise_client.options import AsJson
from slotwise_client.sdk.errors import InvalidRequest

app = typer.Typer()


@app.command()
@with_reading_flags
def trace(
    file: Annotated[Path, typer.Argument(help="A log or CSI: text, JSON, .xlsx, .mat, .npy or .npz.")],
    samples: Annotated[
        bool, typer.Option("--samples", help="Add mean_sinr_db to the JSON, for `slotwise table build`.")
    ] = False,
    as_json: AsJson = False,
    reading: Reading = UNTOLD,
) -> None:
    """Summarise a trace: the column, unit, users and clock that were chosen, and what was left out."""
    if samples and not as_json:
        raise InvalidRequest("--samples applies only with --json")
    found = read_trace(file, reading)
    summary = found.summary()
    if samples:
        summary["mean_sinr_db"] = found.mean_sinr_db.round(4).tolist()
    if as_json:
        print(json.dumps(summary))
        return
    notes = summary.pop("notes")
    summary.pop("left_out", None)  # One of the notes already says what was left out.
    for name, value in [*summary.items(), *(("note", note) for note in notes)]:
        value = ", ".join(value) or None if isinstance(value, list) else value
        text = "none" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
        print(f"{name:<13}{text if text.isprintable() else ascii(text)}")
