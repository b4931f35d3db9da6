"""An allocation user by user, as a base station's grants list it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.slot import Allocation
from slotwise.numeric import Ints, Owners, compiled
from slotwise.radio.carrier import Carrier

_OFF, _ON, _END = b"01 "


@dataclass
class Grant:  # Not a model, which takes several times as long to make and to encode.
    """One user's share of a slot under the `mcs` or `cqi` link. The optional fields come with `mcs`."""

    __pydantic_config__: ClassVar[Any] = {"strict": False, "use_attribute_docstrings": True}

    user: str
    """The user's id."""
    bitmap: str
    """A character for each block, lowest first: 1 where it is this user's."""
    cqi: int
    """Under `mcs`: the highest CQI that asks no more of the channel than the MCS does."""
    modulation: str
    """Its name, such as QPSK."""
    code_rate: float
    """Information bits over coded bits, from 0 to 1."""
    bits: int
    """Under `mcs`: exactly the transport block size. In LTE from two layers up, that of both codewords."""
    mcs: int | None = None
    """The index in the MCS table that has the number of the carrier's `cqi_table`."""
    layers: int | None = None
    """The user's rank."""
    prbs: int | None = None
    """How many PRBs it has."""
    first_prb: int | None = None
    """Its lowest PRB, counted from the carrier's first."""
    power_offset_db: float | None = None
    """The power of its PRBs over their even share, in dB."""


def grants_of(
    carrier: Carrier, allocation: Allocation, ids: Sequence[str], slot_s: float
) -> list[Grant] | None:
    """One grant for each user that is served, in the slot's order. None under a link that makes no grants."""
    if allocation.cqi is None:
        return None
    # Copies, since arrays from a checkpoint are read-only, and that kind would be compiled in mid-slot.
    rows, characters = _served(allocation.owner.copy(), allocation.cqi.copy())
    served = zip(
        rows.tolist(), characters.tobytes().decode().split(), allocation.cqi[rows].tolist(), strict=True
    )
    levels = carrier.model.levels
    names, rates = levels.modulation, levels.code_rate
    if allocation.grants is None or carrier.model.highest_mcs is None:
        return [
            Grant(ids[row], bitmap, cqi, names[cqi], rates[cqi], int(min(rate_bps * slot_s + 1e-6, 2.0**53)))
            for (row, bitmap, cqi), rate_bps in zip(served, allocation.rate_bps[rows].tolist(), strict=True)
        ]
    return [
        Grant(
            ids[row], bitmap, cqi, names[mcs + 1], rates[mcs + 1], bits, mcs, layers, prbs, first, offset_db
        )
        for (row, bitmap, cqi), (bits, offset_db, mcs, layers, prbs, first) in zip(
            served, allocation.grants.take(rows).tolist(), strict=True
        )
    ]


@compiled
def _served(owner: Owners, cqi: Ints) -> tuple[Ints, NDArray[np.uint8]]:
    """The rows of the users with a grant, and their bitmaps in ASCII, each followed by a space."""
    rows, served = np.empty(len(cqi), np.int64), 0
    for user in range(len(cqi)):
        if cqi[user]:
            rows[served] = user
            served += 1
    bitmaps = np.empty((served, len(owner) + 1), np.uint8)
    for place in range(served):
        user = rows[place]
        for block in range(len(owner)):
            bitmaps[place, block] = _ON if owner[block] == user else _OFF
        bitmaps[place, len(owner)] = _END
    return rows[:served], bitmaps
