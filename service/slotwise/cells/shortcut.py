"""A report's way into `fused.play` and out again, with as little Python as will do."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from slotwise.allocation.grants import Grants
from slotwise.allocation.kernel.by_price import allocation_of
from slotwise.allocation.slot import Slot, band_of
from slotwise.cells.boxes import Box, borrowed, bound, boxed
from slotwise.cells.catching_up import NO_WORDS
from slotwise.cells.fused import is_as_before, play
from slotwise.cells.records import Fields
from slotwise.cells.report import PER_USER, Report, per_user_of
from slotwise.cells.shapes import grid_limits, to_sinr
from slotwise.cells.state import Decision, Roster, State
from slotwise.cells.survey import NO_SINGLES
from slotwise.numeric import Floats, Ints, Singles, compiled
from slotwise.policies.adaptive.policy import Adaptive, reasons_of, setting_of

_FLOAT, _SINGLE = np.dtype(float), np.dtype(np.float32)
_NO_SINR = np.empty((0, 0))


class InOneCall:
    _box: Box
    """For the `_roster`, on the whole grid."""

    def __init__(self, cell: State, policy: Adaptive) -> None:
        config, carrier, link = cell.config, cell.config.carrier, cell.config.carrier.model
        setting = setting_of(policy, carrier, config.window_slots, config.slot_s, config.max_outage)
        self.held = (
            cell.books,
            cell.user_memory,
            cell.cell_memory,
            cell.needed_sinr,
            setting,
            "rank" in link.takes,
        )
        self.band = band_of(Slot(carrier, _NO_SINR, cell.curves))[1:]
        self.ladder = tuple(link.ladder()) if link.stepped else None
        self.bps_per_nat = None if link.stepped else carrier.bps_per_nat
        self.takes_singles = not link.stepped and carrier.gap == 1
        self._carrier, self._levels = carrier, link.levels
        self._roster: Roster | None = None
        self._parked: tuple[Roster | None, bytes, dict[str, str]] = None, b"", {}

    def decide(
        self, cell: State, roster: Roster, report: Report, words: Ints, skipped: int
    ) -> Decision | None:
        count, channel, sinr, singles = len(roster.ids), report.channel, _NO_SINR, NO_SINGLES
        if (
            self.takes_singles
            and count
            and report.quantity == "sinr"
            and channel.dtype is _SINGLE
            and channel.shape == (count, self._carrier.subcarriers)
            and channel.flags.c_contiguous
        ):
            singles = channel
        else:
            channel = sinr = to_sinr(self._carrier, count, report.quantity, channel)
        values, sent, bit = b"", 0, 1
        for given in per_user_of(report):
            if given is not None:
                if given.ndim != 1 or len(given) != count:
                    return None
                values += (given if given.dtype is _FLOAT else given.astype(float)).tobytes()
                sent += bit
            bit += bit
        if report.symbols is not None or report.reserved_prbs:
            slot = Slot(self._carrier, sinr, roster.curves, **grid_limits(report, self._carrier))
            ladder = tuple(self._carrier.model.ladder(slot.symbols))
            call, box = _play, self._boxed(roster, band_of(slot)[1:], ladder)
        else:
            if roster is not self._roster:
                self._roster, self._box = roster, self._boxed(roster, self.band, self.ladder)
            call, box = self._play_box, self._box
        whose, before, reasons = self._parked
        if whose is not roster:
            before, reasons = b"", {}
        played = call(box, sinr, singles, values, sent, words, skipped, cell.power_price or 0.0, before)
        if played is None:
            return None
        found, served, cell.rate_margin, parked = played
        allocation, ids = allocation_of(*found), roster.ids
        cell.power_price = allocation.power_price
        if parked is not None:
            before = parked.tobytes()
            reasons = {ids[row]: why for row, why in reasons_of(before).items()}
            self._parked = roster, before, reasons
        return allocation, served and Grants(ids, self._levels, *served), reasons, channel

    @cached_property
    def _play_box(self) -> Callable[..., Any]:
        return bound(_play, self._box, _NO_SINR, NO_SINGLES, b"", 0, NO_WORDS, 0, 0.0, b"")

    def _boxed(self, roster: Roster, band: Fields, ladder: Fields | None) -> Box:
        return boxed((self.held, roster.columns, band, ladder, self.bps_per_nat))


def shortcut_for(cell: State) -> InOneCall | None:
    """It holds the cell's arrays, so it is made anew whenever they are replaced."""
    policy = cell.config.policy
    return (
        InOneCall(cell, policy) if type(policy) is Adaptive and not (cell.slices or cell.has_caps) else None
    )


@compiled
def _play(
    box: Box,
    sinr: Floats,
    singles: Singles,
    packed: bytes,
    sent: int,
    words: Ints,
    skipped: int,
    guess: float,
    before: bytes,
) -> Any:
    """`packed` has the arrays of `PER_USER` whose bits are set in `sent`. So they cost one argument, not six."""
    held, columns, band, ladder, bps_per_nat = borrowed(box.value)
    values, ends = np.frombuffer(packed, np.float64).copy(), np.zeros(len(PER_USER) + 1, np.int64)
    for field in range(len(PER_USER)):
        ends[field + 1] = ends[field] + len(columns) * (sent >> field & 1)
    _, a, b, c, d, e, _ = ends
    per_user = values[:a], values[a:b], values[b:c], values[c:d], values[d:e], values[e:]
    played = play(held, (columns, sinr, singles, per_user, words, skipped, band), ladder, bps_per_nat, guess)
    if played is None:
        return None
    found, served, margin, parked = played
    return found, served, margin, None if is_as_before(parked, before) else parked
