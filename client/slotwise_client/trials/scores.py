"""`compare`, and the scores that it returns.

The emulator, Matplotlib and pandas are imported inside the functions that use them, so a program that only
schedules slots does not wait for those imports.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slotwise.cells import Policy
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import InvalidRequest, checked_here
from slotwise_client.trials.choices import Named, chosen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.emulator.scenario import Scenario
    from slotwise_client.intervals import Estimate

_ENDINGS = ("", "_half_width")


def compare(
    scenario: str | Path | Mapping[str, Any] | Scenario,
    policies: Iterable[Named],
    *,
    drops: int = 8,
    seed: int = 0,
    client: Client | None = None,
    **changes: Any,
) -> Scores:
    """Play each policy on the emulator, on the same `drops` seeded sets of users, channels and traffic.

    `scenario` is the name of a built-in scenario, a TOML file, or a mapping of a scenario's keys. `changes`
    replace some of those keys, as in `users=40`.

    A policy is a name, a mapping of `name` and options, "FILE.py:CLASS", or a `Policy`. The last one is the
    baseline. If `client` is given, its service runs the policies that are given by name. Every other policy
    runs in this process.
    """
    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.emulator.replay import Setting
    from slotwise_client.emulator.scenario import Scenario, load_scenario

    for name, value, least in (("drops", drops, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InvalidRequest(f"{name}: expected a whole number of at least {least}, got {value!r}")
    if isinstance(policies, str | Mapping | Policy | type):
        policies = [policies]
    with checked_here():
        base = load_scenario(scenario) if isinstance(scenario, str | Path) else Scenario.parse(scenario)
    comparison = Comparison(Setting(base.changed(**changes)), list(map(chosen, policies)), int(seed))
    with Client.in_process() if client is None else nullcontext(client) as service:
        for _ in range(drops):
            comparison.add_drop(service)
    return Scores(comparison)


class Scores(Mapping[str, dict[str, "Estimate"]]):
    """Figures by policy and name, each with its 95% interval: `scores["adaptive"]["outage"].half_width`.

    They print as a table.
    """

    def __init__(self, comparison: Comparison) -> None:
        from slotwise_client.intervals import Estimate

        self._comparison = comparison
        self.summary = comparison.summary()
        """The full results, as `slotwise-bs run --json` prints them."""
        self._figures = {
            policy: {
                name: Estimate(**figure)
                for name, figure in (figures | _slice_figures(figures)).items()
                if isinstance(figure, dict) and figure.keys() == set(Estimate._fields)
            }
            for policy, figures in self.summary["policies"].items()
        }

    def __getitem__(self, policy: str) -> dict[str, Estimate]:
        return self._figures[policy]

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures)

    def __len__(self) -> int:
        return len(self._figures)

    def __repr__(self) -> str:
        from rich.console import Console

        from slotwise_client.emulator.report.terminal import show

        text = io.StringIO()
        show(self.summary, Console(file=text, width=110, force_jupyter=False, color_system=None))
        return text.getvalue().strip()

    def to_frame(self) -> Any:
        """A pandas data frame with a row for each policy, and columns such as `outage` and `outage_half_width`."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: install it, or the extra `pandas`") from None
        rows = [
            {
                name + ending: value
                for name, figure in figures.items()
                for ending, value in zip(_ENDINGS, figure, strict=True)
            }
            for figures in self.values()
        ]
        return pandas.DataFrame(rows, pandas.Index(list(self), name="policy"), dtype=float)

    def plot(self, path: str | Path | None = None) -> Figure:
        """Outage, outage by SINR, rates and time a slot, as a Matplotlib figure. It is saved if given a path."""
        from slotwise_client.emulator.report.plots import overview

        figure = overview(self._comparison)
        if path is not None:
            figure.savefig(path, dpi=150)
        return figure


def _slice_figures(figures: Mapping[str, Any]) -> dict[str, Any]:
    return {f"share_of_{name}": share for name, share in figures.get("slice_shares", {}).items()}
