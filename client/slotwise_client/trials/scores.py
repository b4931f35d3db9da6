"""What `compare` returns: the scores of one comparison, or those of a sweep.

The emulator, Matplotlib and pandas are imported inside the functions that use them, so a program that only
schedules slots does not wait for those imports.
"""

from __future__ import annotations

import io
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.trials import saving

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.intervals import Estimate

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_SWEPT_FIGURES = (
    "outage",
    "satisfied",
    "throughput_bps",
    "user_rate_p5_bps",
    "jain_index",
    "packet_delay_p99_s",
)


class Results(Mapping[_Key, _Value]):
    """What `Scores` and `Sweep` share. They print as tables."""

    def __init__(self, entries: dict[_Key, _Value], keep: Collection[str]) -> None:
        self._entries, self._keep = entries, keep

    def __getitem__(self, key: _Key) -> _Value:
        return self._entries[key]

    def __iter__(self) -> Iterator[_Key]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        from rich.console import Console

        text = io.StringIO()
        self.show(Console(file=text, width=110, force_jupyter=False, color_system=None))
        return text.getvalue().strip()

    @abstractmethod
    def show(self, console: Console) -> None:
        """Print the tables on a Rich console."""

    @abstractmethod
    def to_frame(self, name: str = "policies") -> Any:
        """A pandas data frame."""

    def save(self, folder: str | Path, format: str = "csv") -> None:
        """Write every frame that there is to the folder, as NAME.csv or NAME.parquet."""
        names = [name for name in saving.FRAMES if name in self._keep or name not in saving.LARGE_FRAMES]
        saving.save(((name, self.to_frame(name)) for name in names), Path(folder), format)


class Scores(Results[str, dict[str, "Estimate"]]):
    """Figures by policy and name, each with its 95% interval: `scores["adaptive"]["outage"].half_width`."""

    def __init__(self, comparison: Comparison) -> None:
        figures = {
            policy: {key.name: found for key, found in each.items()}
            for policy, each in comparison.estimates().items()
        }
        super().__init__(figures, comparison.keep)
        self._comparison = comparison
        self.summary = comparison.summary()
        """The full results, as `slotwise-bs run --json` prints them."""

    def show(self, console: Console) -> None:
        from slotwise_client.emulator.report.terminal import show

        show(self.summary, console)

    def to_frame(self, name: str = "policies") -> Any:
        """A pandas data frame of "policies", "drops", "users", "flows", "delay_cdf", "packets" or "slots".

        The first has a row for each policy, with columns such as `outage` and `outage_half_width`. The last two
        are there only if `keep` named them.
        """
        saving.check_frame(name, self._keep)
        from slotwise_client.trials.frames import frame_of

        return frame_of(self._comparison, name)

    def plot(self, path: str | Path | None = None) -> Figure:
        """Outage, outage by SINR, and the CDFs of rates, time a slot and packet delays, as a Matplotlib figure.

        It is saved if given a path.
        """
        from slotwise_client.emulator.report.plots import overview

        return _saved(overview(self._comparison), path)


class Sweep(Results[Any, Scores]):
    """`Scores` by the value of the swept key: `sweep[20]["adaptive"]["outage"]`."""

    def __init__(self, key: str, comparisons: Mapping[Any, Comparison]) -> None:
        self._first = next(iter(comparisons.values()))
        super().__init__({value: Scores(each) for value, each in comparisons.items()}, self._first.keep)
        self.key = key
        self.summary = {"key": key, "values": list(self), "results": [each.summary for each in self.values()]}
        """The full results, as `slotwise-bs compare --sweep users=10,20 --json` prints them."""

    def show(self, console: Console) -> None:
        from slotwise_client.emulator.report.curves import table
        from slotwise_client.emulator.report.terminal import print_table

        console.print(self._heading(), markup=False, highlight=False)
        for name in self._measured(_SWEPT_FIGURES):
            print_table(console, *table(self.key, self, name))

    def to_frame(self, name: str = "policies") -> Any:
        """The frames of `Scores.to_frame`, one after the other, with the key's value as the first column.

        The frame of policies has the value and the policy as its index.
        """
        frames = [each.to_frame(name) for each in self.values()]
        from slotwise_client.trials.frames import swept

        return swept(self.key, list(self), frames)

    def plot(self, path: str | Path | None = None, figures: str | Sequence[str] = ()) -> Figure:
        """Curves against the key, with their intervals, as a Matplotlib figure. It is saved if given a path.

        `figures` names the panels. By default they are those that the sweep prints.
        """
        from slotwise_client.emulator.report.curves import curves
        from slotwise_client.emulator.report.plots import colours_of

        names = [figures] if isinstance(figures, str) else list(figures) or self._measured(_SWEPT_FIGURES)
        for name in set(names) - set(known := self._measured()):
            raise InvalidRequest(f"figures: expected some of {', '.join(known)}; got {name!r}")
        return _saved(curves(self._heading(), self.key, self, names, colours_of(self._first)), path)

    def _measured(self, among: Sequence[str] = ()) -> list[str]:
        """The names of the figures that some policy has at some value."""
        names = dict.fromkeys(name for scores in self.values() for each in scores.values() for name in each)
        return [name for name in among or names if name in names]

    def _heading(self) -> str:
        name, drops = self._first.setting.scenario.name, self._first.count
        return f"{name}: " + (f"{drops} drops a point, with 95% intervals" if drops > 1 else "1 drop a point")


def _saved(figure: Figure, path: str | Path | None) -> Figure:
    if path is not None:
        figure.savefig(path, dpi=150)
    return figure
