"""What a base station may say of one slot's resources, checked against the carrier and its link."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from slotwise.errors import InvalidInput
from slotwise.numeric import Bools, Floats, Ints
from slotwise.radio.carrier import Carrier
from slotwise.radio.channel import HIGHEST_DB, per_user
from slotwise.radio.control import NO_LIMIT
from slotwise.radio.nr import HIGHEST_RANK, SYMBOLS, NrGrid, whole
from slotwise.radio.scanning import first_fraction
from slotwise.radio.units import from_db


def checked_rank(carrier: Carrier, rank: ArrayLike, users: int) -> Ints:
    """Each user's layers."""
    carrier.model.check_takes("rank")
    return whole_ranks(carrier, per_user("rank", rank, users, 1.0, float(HIGHEST_RANK)))


def whole_ranks(carrier: Carrier, given: Floats) -> Ints:
    """`checked_rank` for numbers that are known to be in range."""
    carrier.model.check_takes("rank")
    layers = np.empty(len(given), np.int64)
    if (row := first_fraction(given, layers)) >= 0:
        raise InvalidInput(f"rank[{row}]: expected a whole number, got {given[row]:g}")
    if carrier.grid is not None and carrier.grid.highest_rank == 1 and (layers > 1).any():
        raise InvalidInput(f"rank[{layers.argmax()}]: transform precoding has one layer, got {layers.max()}")
    return layers


def checked_headroom(carrier: Carrier, headroom_db: ArrayLike, users: int) -> Floats:
    """Linear."""
    carrier.model.check_takes("headroom_db")
    return from_db(per_user("headroom_db", headroom_db, users, -HIGHEST_DB, HIGHEST_DB))


def checked_symbols(carrier: Carrier, symbols: int) -> int:
    """This slot's symbols, in place of the carrier's `data_symbols`."""
    carrier.model.check_takes("symbols")
    if not isinstance(carrier.grid, NrGrid):
        raise InvalidInput("symbols: needs an `nr` carrier, whose data_symbols it replaces", "unsupported")
    symbols = whole("symbols", symbols, 1, SYMBOLS)
    carrier.model.mcs_table(symbols)  # It refuses a slot with no room for data, and is needed next.
    return symbols


def checked_budget(carrier: Carrier, field: str, most: int | None) -> int | None:
    """This slot's `max_grants` or `cces`, in place of the carrier's."""
    if most is None:
        return None
    carrier.model.check_takes(field)
    return whole(field, most, 0, NO_LIMIT)


def usable_units(carrier: Carrier, reserved_prbs: Iterable[Sequence[int]]) -> Bools:
    """A unit each: whether no [first, count] touches it. PRBs count from the carrier's first."""
    carrier.model.check_takes("reserved_prbs")
    usable, unit_of = np.ones(carrier.subcarriers, bool), carrier.unit_of_prb
    for index, run in enumerate(reserved_prbs):
        try:
            first, count = run
            fits = first >= 0 and 0 <= count <= len(unit_of) - first and not (first % 1 or count % 1)
        except (TypeError, ValueError):
            fits = False
        if not fits:
            raise InvalidInput(
                f"reserved_prbs[{index}]: expected [first, count] within {len(unit_of)} PRBs, got {run}"
            )
        if count:
            usable[unit_of[int(first)] : unit_of[int(first + count) - 1] + 1] = False
    return usable
