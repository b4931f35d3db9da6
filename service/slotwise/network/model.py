"""A network of cells that share one band, and the links its users see at given powers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slotwise.errors import Infeasible, InvalidInput
from slotwise.numeric import Floats

Indices = NDArray[np.intp]
SMALLEST, LARGEST = 1e-30, 1e30
"""The range of every physical quantity. Products of a few of them stay well inside float64."""
_WIDEST_RATIO = 1e150


def quantities(name: str, given: ArrayLike, length: int | None = None, least: float = SMALLEST) -> Floats:
    """`given` as floats between `least` and LARGEST; with `length`, a list of that many."""
    values = np.array(given, dtype=float)
    if length is not None and values.shape != (length,):
        raise InvalidInput(f"{name}: expected {length} values, got shape {values.shape}")
    wrong = ~((values >= least) & (values <= LARGEST))
    if wrong.any():
        place = "".join(f"[{index}]" for index in np.argwhere(wrong)[0])
        value = values[wrong][0]
        hint = ", which looks like dB" if value < 0 and name in ("gain", "mean_sinr") else ""
        raise InvalidInput(
            f"{name}{place}: expected a number from {least:g} to {LARGEST:g}, got {value:g}{hint}"
        )
    return values


def check_room(users: int, subchannels: int, where: str) -> None:
    if users > subchannels:
        raise Infeasible(f"subchannels: each of the {users} users of {where} needs one, got {subchannels}")


@dataclass(frozen=True)
class Spectrum:
    """A cell's uneven power: `levels` of its mean density, each on that share of the band."""

    levels: Floats
    shares: Floats

    @cached_property
    def effective_levels(self) -> tuple[Floats, Floats]:
        """ln t and e(t), where Σ share / (1 + t · level) = 1 / (1 + t · e(t)).

        e falls smoothly from the mean level to the harmonic mean, so one table stands for a sum over users.
        """
        levels = np.maximum(self.levels, SMALLEST)
        log_strength = np.arange(-np.log(levels.max()) - 12, 12 - np.log(levels.min()), 0.04)
        terms = 1 / (1 + np.exp(log_strength)[:, None] * levels)
        return log_strength, terms @ (self.shares * levels) / (terms @ self.shares)


@dataclass(frozen=True)
class Links:
    """Each link has a row. Its noise and mean interference are relative to its mean signal."""

    noise: Floats
    interference: Floats
    """Shape (links, cells), with 0 for the serving cell."""
    need: Floats
    """Outage is Σ ln(1 + SINR) < need, the sum being over the link's subchannels."""
    spectra: dict[int, Spectrum]
    """The uneven spectra, by cell. A cell that is not here has a flat spectrum."""

    def __getitem__(self, rows: Indices | slice) -> Self:
        return replace(
            self, noise=self.noise[rows], interference=self.interference[rows], need=self.need[rows]
        )

    @property
    def mean_sinr(self) -> Floats:
        """Mean signal over mean interference and noise (eq. 15)."""
        return np.asarray(1 / (self.noise + self.interference.sum(axis=1)))


class Network:
    """Cells that share a band, and their users. `gain` is the mean linear gain, with shape (users, cells).

    `cell` is each user's serving cell. None, for all users or for one, means the cell with the highest gain.
    """

    def __init__(
        self,
        gain: ArrayLike,
        demand_bps: ArrayLike,
        cell: Any = None,
        *,
        bandwidth_hz: float = 1e7,
        subchannels: int = 113,
        noise_w_per_hz: float = 1e-19,
    ) -> None:
        self.demand_bps = quantities("demand_bps", demand_bps, np.size(demand_bps))
        self.users = len(self.demand_bps)
        self.gain = _checked_gain(gain, self.users)
        self.cells: int = self.gain.shape[1]
        self.bandwidth_hz = float(quantities("bandwidth_hz", bandwidth_hz))
        self.noise_w = float(quantities("noise_w_per_hz", noise_w_per_hz)) * self.bandwidth_hz
        if not isinstance(subchannels, int | np.integer) or subchannels < 1:
            raise InvalidInput(f"subchannels: expected a whole number from 1, got {subchannels!r}")
        self.subchannels = int(subchannels)

        self.cell = _serving_cells(self.gain, cell)
        self.busy: Indices = np.unique(self.cell)
        """The cells that have users. The others are silent."""
        self.members: list[Indices] = [np.flatnonzero(self.cell == index) for index in self.busy]
        self._membership = (self.busy[:, None] == self.cell).astype(float)
        for index, members in zip(self.busy, self.members, strict=True):
            check_room(len(members), self.subchannels, f"cell {index}")

        serving = np.arange(self.users), self.cell
        self.own_gain: Floats = self.gain[serving]
        for user in np.flatnonzero(self.own_gain < SMALLEST):
            raise Infeasible(
                f"gain[{user}][{self.cell[user]}]: no power reaches users[{user}] from its cell; "
                f"expected at least {SMALLEST:g}, got {self.own_gain[user]:g}"
            )
        self.cross_gain = self.gain.copy()
        self.cross_gain[serving] = 0

    def by_cell(self, values: Floats) -> Floats:
        """Sum the users' values, or their rows of values, over each cell that has users."""
        return np.asarray(self._membership @ values)

    def links(self, cell_power_w: Floats, level: Floats | float = 1.0) -> Links:
        """`level` is each user's power density over its cell's mean density."""
        signal_w = np.maximum(self.own_gain * cell_power_w[self.cell] * level, 1e-300)
        with np.errstate(over="ignore"):
            noise = np.clip(self.noise_w / signal_w, 1 / _WIDEST_RATIO, _WIDEST_RATIO)
            interference = np.minimum(self.cross_gain * cell_power_w / signal_w[:, None], _WIDEST_RATIO)
        return Links(noise, interference, self.nats(self.demand_bps) * self.subchannels, {})

    def uneven_links(self, cell_power_w: Floats, level: Floats, counts: Indices) -> Links:
        """A hop meets a random subchannel of each other cell, at that subchannel's own power."""
        spectra = {
            int(index): Spectrum(level[members], counts[members] / self.subchannels)
            for index, members in zip(self.busy, self.members, strict=True)
            if np.ptp(level[members]) > 1e-9
        }
        return replace(self.links(cell_power_w, level), spectra=spectra)

    def nats(self, rate_bps: Floats) -> Floats:
        """Convert rates to nats per second and per hertz of the whole band."""
        return np.asarray(rate_bps * (np.log(2) / self.bandwidth_hz))

    def checked_powers(self, cell_power_w: ArrayLike) -> Floats:
        """The powers as an array, or `InvalidInput` if they do not fit this network."""
        return quantities("cell_power_w", cell_power_w, self.cells, least=0)

    def checked_counts(self, subchannels: ArrayLike) -> Indices:
        """The counts of subchannels as an array, or `InvalidInput` if they do not fit this network."""
        counts = quantities("subchannels", subchannels, self.users, least=1)
        if (counts % 1).any() or (self.by_cell(counts) != self.subchannels).any():
            raise InvalidInput(
                f"subchannels: expected whole numbers that sum to {self.subchannels} in each cell"
            )
        return counts.astype(np.intp)


def _checked_gain(given: ArrayLike, users: int) -> Floats:
    gain = quantities("gain", given, least=0)
    if not users and gain.shape == (0,):
        return gain.reshape(0, 0)
    if gain.ndim != 2 or len(gain) != users or (users and not gain.size):
        hint = ", which looks transposed" if gain.ndim == 2 and gain.shape[1] == users else ""
        raise InvalidInput(f"gain: expected {users} users × cells, got shape {gain.shape}{hint}")
    return gain


def _serving_cells(gain: Floats, given: Any) -> Indices:
    users, cells = gain.shape
    chosen = gain.argmax(axis=1) if users else np.zeros(0, np.intp)
    if given is not None and np.shape(given) != (users,):
        raise InvalidInput(f"cell: expected {users} values, got shape {np.shape(given)}")
    for user, cell in enumerate(() if given is None else given):
        if cell is not None:
            if cell not in range(cells):
                raise InvalidInput(
                    f"users[{user}].cell: expected a column of gain, 0 to {cells - 1}, got {cell}"
                )
            chosen[user] = cell
    return chosen
