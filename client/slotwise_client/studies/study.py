"""The `Study` that each study is given.

It runs seeded drops in parallel, resumes them, and writes the results.
"""

import csv
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.table import Table
from rich.text import Text

from slotwise_client.spreadsheets import inert
from slotwise_client.workers import in_parallel, with_progress

_T = TypeVar("_T")
Row = Mapping[str, Any]


@dataclass
class Study:
    folder: Path
    quick: bool = True
    seed: int = 0
    jobs: int = -1
    scheduler: str | None = None
    """The address of a Dask scheduler. Without one, drops run in processes on this machine."""
    console: Console = field(default_factory=Console)
    tables: dict[str, list[Row]] = field(default_factory=dict)

    def size(self, quick: _T, full: _T) -> _T:
        return quick if self.quick else full

    def drops(self, name: str, drop: Callable[..., Any], cases: Sequence[Row]) -> list[Any]:
        """Return `drop(**case)` for each case, in order.

        A case must hold everything that its result depends on, including its seed. Cases and results are JSON
        values, so arrays come back as lists. `drop` must be a module-level function. Each result is saved as
        it arrives, so an interrupted run resumes where it stopped.
        """
        journal = self.folder / "drops" / f"{name}.jsonl"
        journal.parent.mkdir(parents=True, exist_ok=True)
        done = _read_journal(journal)
        keys = [_key(drop, case) for case in cases]
        missing = {key: case for key, case in zip(keys, cases, strict=True) if key not in done}
        if missing:
            calls = [(drop, key, case) for key, case in missing.items()]
            with (
                in_parallel(_journal_line, calls, self.jobs, self.scheduler) as lines,
                journal.open("a") as file,
            ):
                for line in with_progress(lines, name, len(missing)):
                    file.write(f"\n{line}")
                    file.flush()
                    done.update(json.loads(line))
        return [done[key] for key in keys]

    def table(self, name: str, title: str, rows: Sequence[Row], *, show: bool = True) -> None:
        """Write NAME.csv and, if `show`, print it. The first row's keys are the columns."""
        self.tables[name] = rows = json.loads(_to_json(list(rows)))
        self.folder.mkdir(parents=True, exist_ok=True)
        columns = list(rows[0])
        with (self.folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([columns, *([inert(row[name]) for name in columns] for row in rows)])
        if show:
            shown = Table(title=Text(title), title_justify="left")
            for column in columns:
                numeric = not any(isinstance(row[column], str) for row in rows)
                shown.add_column(
                    column.replace("_", " "), justify="right" if numeric else "left", overflow="fold"
                )
            for row in rows:
                shown.add_row(*(Text(_short(row[column])) for column in columns))
            self.console.print(shown)

    def figure(self, name: str, figure: Figure) -> None:
        """Write NAME.png."""
        self.folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / f"{name}.png", dpi=120)


def _to_json(value: object) -> str:
    return json.dumps(value, default=lambda other: np.asarray(other).tolist())


def _key(drop: Callable[..., Any], case: Row) -> str:
    what = [version("slotwise"), drop.__module__, drop.__qualname__, sorted(case.items())]
    return hashlib.sha256(_to_json(what).encode()).hexdigest()[:24]


def _journal_line(drop: Callable[..., Any], key: str, case: Row) -> str:
    return _to_json({key: drop(**case)})


def _read_journal(path: Path) -> dict[str, Any]:
    done: dict[str, Any] = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            done.update(json.loads(line))
        except ValueError:  # An interruption cut this line short, so its drop runs again.
            continue
    return done


def _short(value: object) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
