"""What a run of PRBs is worth to a user whose handset has only so much power.

On M PRBs, each has its reported SINR × min(1, headroom / M). So a wider run has a lower MCS, and a run has to be
judged as a whole.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.records import add_units, empty_margins, largest_size, worth_of
from slotwise.numeric import Floats, Ints, Owners, Records, inlined, inner
from slotwise.radio.mcs_table import sinr_bin_at

FREE, RESERVED = -1, -2
_WIDER = 1.125  # From one width that is tried to the next.
_FAINT = 1e-2  # A PRB's SINR counts as at least this in a mean, so that one null does not hide a run.
_SPARE_BITS = 10  # A float's bits are shifted by this many, so that a band's sum of them fits.
_LEAST_STRIDE = 4  # Runs are tried half their width apart, but no closer than this many PRBs.


class Layout(NamedTuple):
    """The state of a search. The arrays of users have a value for each."""

    users: Records
    search: Records
    """One `SEARCH` record."""
    owner: Owners
    """A PRB each: a user's row, `FREE` or `RESERVED`."""
    first: Ints
    """Each user's lowest PRB, where its `width` is not 0."""
    headroom: Floats
    """Linear, for one PRB."""
    sinr: Floats
    allowed: Ints
    """For each width, the widest that a grant may have and that is no wider."""
    bins: Records
    first_bin: NDArray[np.uint8]
    sizes: NDArray[np.int32]


@inlined
def next_width(allowed: Ints, width: int, most: int) -> int:
    """The width to try after this one. The last is the widest that is allowed up to `most`, and then comes 0."""
    wider = max(int(width * _WIDER), width + 1)
    while wider < most and allowed[wider] <= width:
        wider += 1
    wider = allowed[min(wider, most)]
    return wider if wider > width else 0


@inner
def run_size(state: Layout, row: int, first: int, width: int) -> int:
    """The largest transport block that the user could send there."""
    user, gain = state.users[row], min(state.headroom[row] / width, 1.0)
    held, prb = user.width, first
    empty_margins(user)
    while prb < first + width:  # Reports by subband come in stretches.
        end = prb + 1
        while end < first + width and state.sinr[row, end] == state.sinr[row, prb]:
            end += 1
        add_units(
            user, state.bins[sinr_bin_at(state.bins, state.first_bin, state.sinr[row, prb] * gain)], end - prb
        )
        state.search[0].work += 1
        prb = end
    user.width = width
    size = largest_size(user, state.sizes)
    user.width = held
    state.search[0].work += 2 + width // 8
    return size


@inner
def sum_logs(state: Layout, row: int, sums: Ints) -> None:
    """Write the running sums of about the logarithm of the user's SINR, which is what a float's bits are."""
    sums[0] = 0
    for prb in range(len(state.owner)):
        sums[prb + 1] = sums[prb] + (
            np.float64(max(state.sinr[row, prb], _FAINT)).view(np.int64) >> _SPARE_BITS
        )


@inlined
def best_window(sums: Ints, low: int, high: int, width: int) -> tuple[int, float]:
    """The first PRB of about the best run of that width from `low` to `high`, and its geometric mean SINR."""
    first, best = low, sums[low + width] - sums[low]
    for start in range(high - width, low, -max(width // 2, _LEAST_STRIDE)):
        if sums[start + width] - sums[start] > best:
            first, best = start, sums[start + width] - sums[start]
    return first, float(np.int64(best // width << _SPARE_BITS).view(np.float64))


@inner
def scan(state: Layout, row: int, edge: int, step: int, most: int, worth: Floats, widths: Ints) -> None:
    """For each room up to `most`, write the best run that starts at `edge` and goes up (`step` 1) or down (−1)."""
    user, room = state.users[row], 0
    worth[0], widths[0] = 0.0, 0
    width = next_width(state.allowed, 0, most)
    while room < most:
        room += 1
        worth[room], widths[room] = worth[room - 1], widths[room - 1]
        if room == width:
            size = run_size(state, row, edge if step > 0 else edge - width, width)
            if worth_of(user, size) > worth[room]:
                worth[room], widths[room] = worth_of(user, size), width
            width = 0 if size >= user.total_queue else next_width(state.allowed, width, most)


@inner
def put(state: Layout, row: int, first: int, width: int, worth: float) -> None:
    """Give the user that run in place of any that it has. A width of 0 takes its grant away."""
    user, search = state.users[row], state.search[0]
    opened = int(width > 0) - int(user.width > 0)
    search.grants += opened
    search.spare_cces -= opened * user.cces
    for prb in range(state.first[row], state.first[row] + user.width):
        state.owner[prb] = FREE
    for prb in range(first, first + width):
        state.owner[prb] = row
    state.first[row], user.width, user.worth = first, width, worth


@inlined
def free_width(state: Layout) -> int:
    width = 0
    for prb in range(len(state.owner)):
        width += state.owner[prb] == FREE
    return width
