"""Cells' link, delay, flow and slice figures as Prometheus text, gathered in small steps so that no slot waits."""

import asyncio
import logging
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from slotwise.runtime.live import LiveCell

_log = logging.getLogger(__name__)
_HELP = {
    "cell_bler": "The share of first transmissions that failed",
    "cell_late_share": "The mean late share of the flows with a delay budget",
    "user_bler": "The share of first transmissions that failed",
    "user_mcs": "The MCS index of the last grant",
    "user_offset_db": "What link adaptation adds to the reports",
    "user_late_share": "The share of time for which its traffic was late or discarded, as a mean over its flows",
    "flow_late_share": "The share of time for which its traffic was late or discarded",
    "flow_discarded_share": "Of the bytes that have left its queue, the share that was discarded",
    "flow_backlog_bytes": "What its last slot left in its queue",
    "slice_share": "The share of the PRBs granted over the window",
    "slice_dedicated_share": "The share kept even when idle",
    "slice_min_share": "The share given whenever wanted",
    "slice_max_share": "The share never passed",
    "labels_cut": "1 if SLOTWISE_LABELLED_CELLS or SLOTWISE_LABELLED_USERS may have left some out",
}
_FIELDS = {
    kind: [name.removeprefix(f"{kind}_") for name in _HELP if name.startswith(kind)]
    for kind in ("cell", "user", "flow", "slice")
}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
_ROWS_A_STEP = 16


async def render_figures(cells: Iterable[LiveCell], most_cells: int, most_users: int) -> str:
    """The text is formatted here, because the Prometheus client takes ten times as long for a series.

    A declared flow counts toward `most_users` as a user does.
    """
    series: dict[str, list[str]] = {name: [] for name in _HELP}

    def add(kind: str, labels: str, figures: dict[str, Any]) -> None:
        for field in _FIELDS[kind]:
            if (value := figures[field]) is not None:
                series[f"{kind}_{field}"].append(f"slotwise_{kind}_{field}{{{labels}}} {value}\n")

    for live in list(cells):
        if most_cells == 0:
            break
        await asyncio.sleep(0)
        try:
            if not live.has_figures:
                continue
            stats = await live.figures()
        except Exception:  # One broken cell must not hide the metrics that would report it.
            _log.exception("a cell's statistics failed", extra={"cell": live.spec.id})
            continue
        cell = _label("cell", live.spec.id)
        add("cell", cell, stats)
        for each in stats["slices"] or ():
            add("slice", f"{cell},{_label('slice', each['id'])}", each)
        for row in islice(_users_then_flows(cell, stats["users"]), most_users):
            if most_users % _ROWS_A_STEP == 0:
                await asyncio.sleep(0)
            add(*row)
            most_users -= 1
        most_cells -= 1
    series["labels_cut"].append(f"slotwise_labels_cut {int(0 in (most_cells, most_users))}\n")
    return "".join(
        f"# HELP slotwise_{name} {_HELP[name]}\n# TYPE slotwise_{name} gauge\n{''.join(lines)}"
        for name, lines in series.items()
        if lines
    )


def _users_then_flows(cell: str, users: list[dict[str, Any]]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The kind, the labels and the figures of each that has any."""
    for user in users:
        if (user["bler"], user["late_share"]) != (None, None):
            yield "user", f"{cell},{_label('user', user['id'])}", user
    for user in users:
        for flow in user.get("flows") or ():
            yield "flow", f"{cell},{_label('user', user['id'])},{_label('flow', flow['id'])}", flow


def _label(name: str, value: str) -> str:
    return f'{name}="{value.translate(_ESCAPES)}"'
