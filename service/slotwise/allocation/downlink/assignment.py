"""Who holds which unit under a stepped link, what each grant is then worth, and the moves that change it.

The search's hot functions index their arrays through `state`, keep none in a variable, and use `state` in their
last statement. Numba can then drop its reference counts, which would otherwise take half of the search's time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.pieces import aim_at_next_piece, worth_between
from slotwise.allocation.records import add_units, as_int64, largest_size
from slotwise.numeric import Ints, Owners, Record, Records, Singles, inlined, inner, record_type

SLICE_USE = record_type(
    [
        ("width", np.int64),
        ("floor", float),  # Users of other slices take no unit that would leave it narrower than this.
        ("limit", float),  # Its own users take no unit that would make it wider than this.
        ("grants", np.int64),
        ("max_grants", np.int64),
        ("lowest_cost", float),  # That of the units which its users may take.
        ("lowest_cost_at", np.int64),  # The search's `version` that `lowest_cost` holds for.
    ]
)
OWNER_COST, CLAIM_COST, SLICE_COST = range(3)
"""About what a unit's owner would lose by giving it up; the same, raised by rivals' bids for one claim; and the
same again, but out of reach where the budgets keep the unit from a slice."""
UNITS, GIVERS, JOINTS = range(3)
"""The units that a move will try, their owners before it, and the places where one run meets another."""
# The worth of each unit of width, as a part of a size of 1. It breaks ties: a grant is as wide as it can be
# until it drains its queue, which lowers its code rate, and then as narrow as it can be.
_TIE = 1e-4


class Assignment(NamedTuple):
    """The state of a search. Bids and costs are worths for each unit of width."""

    users: Records
    slices: Records
    """A `SLICE_USE` for each slice, and a last one for the units that nobody holds."""
    search: Records
    """One record."""
    owner: Owners
    width: NDArray[np.int32]
    """A unit each; 0 where it may not be used."""
    sinr_bin: NDArray[np.uint8]
    """By user and unit."""
    bids: Singles
    """By user and unit: the price of what the unit carries, or of the whole queue if that is less."""
    cost: Singles
    """A value for each unit, in the rows `OWNER_COST`, `CLAIM_COST`, and `SLICE_COST` + each slice's index."""
    path: Ints
    """Rows `UNITS`, `GIVERS` and `JOINTS` to work in, each as long as the units."""
    keys: Ints
    """Room to sort the units."""
    order: Ints
    """The rows of the users that can be served, the highest bidder first."""
    bins: Records
    sizes: NDArray[np.int32]


@inlined
def slice_of(users: Records, row: int) -> int:
    """Row −1 is nobody, whose units count in the last slice."""
    index = int(users[row].slice)
    return index if row >= 0 else -1


@inlined
def movable_width(slices: Records, giving: int, taking: int) -> float:
    """The most width that the slices' budgets let pass from the one to the other. Any unit may be freed."""
    giver, taker = slices[giving], slices[taking]
    if giving == taking or taking < 0:
        return np.inf
    return float(min(giver.width - giver.floor, taker.limit - taker.width))


@inlined
def _appraise(user: Record, sizes: NDArray[np.int32]) -> float:
    """Bring the size and the worth of the user's grant up to date. Returns the change in worth."""
    size, tie = largest_size(user, sizes), _TIE * user.width
    if user.pieces > 1:
        tie *= user.lowest_price if 0 < size < user.total_queue else -user.lowest_price
        gain = worth_between(user, float(user.carried), float(size)) + tie - user.tie
        worth = worth_between(user, 0.0, float(size)) + tie
        user.tie = tie
    else:
        worth = user.price * (size + tie if 0 < size < user.queue else min(size, user.queue) - tie)
        gain = worth - user.worth
    user.carried, user.worth = size, worth
    return float(gain)


@inlined
def _hand_over(state: Assignment, unit: int, width: int, giver: int, taker: int) -> float:
    """Move a width of units like `unit` between grants, where −1 is nobody. Returns the change in worth."""
    search, gain = state.search[0], 0.0
    for side in range(2):
        row, change = (taker, width) if side else (giver, -width)
        use = state.slices[slice_of(state.users, row)]
        use.width += change
        if row >= 0:
            user = state.users[row]
            opened = int(user.width + change > 0) - int(user.width > 0)
            use.grants += opened
            search.grants += opened
            search.spare_cces -= opened * user.cces
            add_units(user, state.bins[state.sinr_bin[row, unit]], change)
            gain += _appraise(user, state.sizes)
    state.search[0].work += 1
    return gain


@inlined
def alike(state: Assignment, one: int, other: int, user: int) -> bool:
    """Whether two units have the same owner and width, and the same SINR bins for that owner and for `user`."""
    holder = state.owner[one]
    return bool(
        (holder == state.owner[other])
        & (state.width[one] == state.width[other])
        & ((user < 0) | (state.sinr_bin[user, one] == state.sinr_bin[user, other]))
        & ((holder < 0) | (state.sinr_bin[holder, one] == state.sinr_bin[holder, other]))
    )


@inner
def try_moves(state: Assignment, count: int, taker: int) -> None:
    """Hand the first `count` of the path's units to `taker`, or free them, and keep the best first part.

    Looking past a loss finds gains that no one unit gives, such as a lower level on many more units.
    """
    gain = best = 0.0
    done = kept = 0
    while done < count:
        unit = state.path[UNITS, done]
        giver, width = as_int64(state.owner[unit]), as_int64(state.width[unit])
        row = taker if taker >= 0 else giver
        user = state.users[row]
        allowed = movable_width(state.slices, slice_of(state.users, giver), slice_of(state.users, taker))
        if width > allowed or (taker >= 0 and user.carried >= user.queue):
            break
        # Units that are alike go at once, but one by one near the size that drains the queue.
        sinr_bin = state.sinr_bin[row, unit]
        rate = state.bins[sinr_bin].rate * user.layers
        end, room = done + 1, 0.9 * abs(user.queue - user.carried)
        while end < count and (end - done + 1) * width * rate < room and (end - done + 1) * width <= allowed:
            if not alike(state, unit, state.path[UNITS, end], taker):
                break
            end += 1
        gain += _hand_over(state, unit, (end - done) * width, giver, taker)
        for step in range(done, end):
            state.path[GIVERS, step] = giver
            state.owner[state.path[UNITS, step]] = taker
        done = end
        if gain > best + 0.1 * _TIE * user.lowest_price:
            best, kept = gain, done
    while done > kept:  # Undo the moves after the best one, again with alike units at once.
        unit, giver, start = state.path[UNITS, done - 1], state.path[GIVERS, done - 1], done
        width = 0
        while done > kept and state.path[GIVERS, done - 1] == giver:
            other = state.path[UNITS, done - 1]
            state.owner[other] = giver
            if done < start and not alike(state, unit, other, taker):
                state.owner[other] = taker
                break
            width, done = width + state.width[unit], done - 1
        _hand_over(state, unit, width, taker, giver)
    version = state.search[0].version + (kept > 0)
    if kept:
        for step in range(kept):
            state.cost[OWNER_COST, state.path[UNITS, step]] = 0
        for step in range(-1, kept):
            row = state.path[GIVERS, step] if step >= 0 else taker
            if row >= 0 and state.users[row].priced_at != version:
                state.users[row].priced_at = version
                update_costs(state, row)
    state.search[0].version = version


@inner
def assign(state: Assignment, wanted: Owners) -> None:
    """Give each unit to its owner in `wanted`."""
    unit, units = 0, len(state.owner)
    while unit < units:
        end, taker = unit + 1, as_int64(wanted[unit])
        if state.owner[unit] != taker:
            while end < units and wanted[end] == taker and alike(state, unit, end, taker):
                end += 1
            _hand_over(state, unit, (end - unit) * state.width[unit], as_int64(state.owner[unit]), taker)
            for each in range(unit, end):
                state.owner[each], state.cost[OWNER_COST, each] = taker, 0
        unit = end
    for place in range(len(state.order)):
        user = state.users[state.order[place]]
        if user.width or (user.pieces > 1 and user.tried_at):
            update_costs(state, state.order[place])
    state.search[0].version += 1


@inlined
def update_costs(state: Assignment, row: int) -> None:
    """A unit costs its owner's bid, less what the grant has to spare if it has other units."""
    user, units = state.users[row], len(state.owner)
    if user.pieces > 1:
        _follow_pieces(state, row)
    else:
        spare = np.float32(user.price * max(user.carried - user.queue, 0.0))
        holder, held, nothing = np.int32(row), np.int32(user.width), np.float32(0)
        for unit in range(units):
            width, before = state.width[unit], state.cost[OWNER_COST, unit]
            rest = state.bids[row, unit] - (spare / np.float32(width) if 0 < width < held else nothing)
            cost = (rest if rest > nothing else nothing) if state.owner[unit] == holder else before
            state.cost[OWNER_COST, unit] = cost
    state.search[0].work += 1 + units // 64


@inlined
def _follow_pieces(state: Assignment, row: int) -> None:
    """Bid for the next piece. The user's own units cost what they carry, with its dearest bytes in the first."""
    user, size = state.users[row], 0.0
    aim_at_next_piece(user)
    span = max(user.queue - user.carried, 0.0)
    for unit in range(len(state.owner)):
        width = state.width[unit]
        if width:
            adds = width * user.layers * min(state.bins[state.sinr_bin[row, unit]].rate, user.top_rate)
            state.bids[row, unit] = user.price * min(adds, span) / width * (1 + 1e-5 / width)
            if state.owner[unit] == row:
                state.cost[OWNER_COST, unit] = worth_between(user, size, size + adds) / width
                size += adds
    state.search[0].work += 1 + len(state.owner) // 16
