"""`slotwise-bs replay`."""

import json
import reprlib
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from slotwise.errors import InvalidInput
from slotwise.policies.catalogue import load_policy
from slotwise.recordings import replay as exact
from slotwise_client.options import AsJson
from slotwise_client.trials.choices import from_flags

app = typer.Typer()


@app.command()
def replay(
    file: Annotated[
        Path, typer.Argument(help="A recording, from `slotwise serve --record` or a `Scheduler`.")
    ],
    policy: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "--policies",
            help="Ask what these would have done: names or FILE.py:CLASS separated by commas, or a JSON object.",
        ),
    ] = None,
    load: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:CLASS", help="The recorded policy's code, if it is not installed."),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="With --policy: change a scenario's key, as in harq.feedback_slots=8.",
        ),
    ] = None,
    drops: Annotated[
        int | None,
        typer.Option(min=1, help="With --policy: runs that differ in which blocks fail. Default: 1."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="With --policy: it decides which blocks fail.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Play a recording again, and check that the replies are the same. With --policy, ask "what if".

    The exit status is 1 if any reply differs.
    """
    for place in load or ():
        load_policy(place)
    if policy:
        _ask_what_if(file, policy, changes or [], drops or 1, seed or 0, as_json)
    elif changes or drops or seed is not None:
        raise InvalidInput("--set, --drops and --seed apply only with --policy")
    else:
        _check(file, as_json)


def _check(file: Path, as_json: bool) -> None:
    try:
        found = exact.replay(file)
    except InvalidInput as error:
        if error.code != "unknown_policy":
            raise
        raise InvalidInput(
            f"{file}: {error}. Give the recorded policy's code with --load FILE.py:CLASS"
        ) from None
    print(json.dumps(asdict(found)) if as_json else "\n".join(_lines(found)))
    if found.differing:
        raise typer.Exit(1)


def _ask_what_if(
    file: Path, flags: list[str], changes: list[str], drops: int, seed: int, as_json: bool
) -> None:
    from slotwise_client.emulator.report import terminal
    from slotwise_client.what_if.playing import what_if

    summary = what_if(file, from_flags(flags), changes, drops, seed).summary()
    if as_json:
        print(json.dumps(summary))
    else:
        terminal.show(summary)


def _lines(found: exact.Replayed) -> list[str]:
    lines = [
        f"Replayed {found.slots:,} slots" + ("." if found.cell is None else f" of the cell {found.cell!r}.")
    ]
    if (first := found.first_difference) is not None:
        shown = reprlib.Repr()
        shown.maxstring, shown.maxdict = 200, 8
        lines += [
            f"The replies differ in {found.differing:,} of them. The first is slot {first.slot}, in {first.field}:",
            f"  recorded: {shown.repr(first.recorded)}",
            f"  now:      {shown.repr(first.replayed)}",
        ]
    elif found.slots:
        lines.append("Every reply is the same as the recorded one.")
    if found.earlier_events:
        lines.append(f"The {found.earlier_events:,} events before these are not in the file.")
    if found.gaps:
        gaps = "a gap" if found.gaps == 1 else f"{found.gaps:,} gaps"
        lines.append(
            f"The recording has {gaps}, where a full or slow disk lost {found.lost_events:,} events."
        )
    if found.torn_at is not None:
        lines.append(f"The file is torn at byte {found.torn_at:,}. What follows the tear is not played.")
    return lines
