"""An allocation user by user, as a base station's grants list it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from slotwise.allocation.listing import MODELLED, listed
from slotwise.allocation.outcome import GRANT
from slotwise.allocation.slot import Allocation
from slotwise.numeric import Ints, Records
from slotwise.radio.carrier import Carrier
from slotwise.radio.cqi import Levels

_G = TypeVar("_G")
_NO_BLOCKS = np.empty(0, GRANT)


@dataclass(slots=True)
class FlowBytes:
    """One flow's part of a grant."""

    __pydantic_config__: ClassVar[Any] = {"strict": False, "use_attribute_docstrings": True}

    id: str
    """The flow's id."""
    bytes: int
    """To take from its queue, with the MAC's and the RLC's headers."""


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
    """Under `mcs`: exactly the transport block size, or in LTE from rank 2 the sum of both codewords' sizes.
    Under `cqi`: the model's rate over the slot."""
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
    dmrs_res: int | None = None
    """On NR: the resource elements of each PRB that DM-RS takes."""
    aggregation_level: int | None = None
    """Under either link: the CCEs that its DCI takes."""
    flows: list[FlowBytes] | None = None
    """For a user with flows: those that get any bytes, dearest first. The rest of the block is padding."""


class Grants(Struct, gc=False):
    """One for each user that is served, in the slot's order. They become objects only when they are read."""

    ids: Sequence[str]
    levels: Levels
    rows: Ints
    bitmaps: NDArray[np.uint8]
    flows: Mapping[int, list[FlowBytes]] = {}
    """By the user's row."""

    def __iter__(self) -> Iterator[Grant]:
        return iter(self.made_by(Grant))

    def made_by(self, make: Callable[..., _G]) -> list[_G]:
        """`make` takes the fields of a `Grant`, in their order."""
        ids, names, rates = self.ids, self.levels.modulation, self.levels.code_rate
        flows = self.flows.get
        served = zip(self.rows.tolist(), self.bitmaps.tobytes().decode().split())  # noqa: B905
        if self.rows.shape[1] == MODELLED:
            return [
                make(
                    ids[row],
                    bitmap,
                    cqi,
                    names[cqi],
                    rates[cqi],
                    bits,
                    aggregation_level=cces,
                    flows=flows(row),
                )
                for (row, cqi, bits, cces), bitmap in served
            ]
        return [
            make(
                ids[row],
                bitmap,
                cqi,
                names[mcs + 1],
                rates[mcs + 1],
                bits,
                mcs,
                layers,
                prbs,
                first,
                db / 1e6,
                None if dmrs_res < 0 else dmrs_res,
                cces,
                flows(row),
            )
            for (row, cqi, bits, cces, mcs, layers, prbs, first, db, dmrs_res), bitmap in served
        ]


def transport_blocks(carrier: Carrier, allocation: Allocation) -> Records:
    """A `GRANT` for each user under the `mcs` link, and none under the others."""
    return allocation.grants if carrier.model.adapts and allocation.grants is not None else _NO_BLOCKS


def bytes_by_user(sent: Ints, flow_ids: Sequence[str | None]) -> dict[int, list[FlowBytes]]:
    """`Grants.flows`, from rows of [user, flow, bytes]. A flow that its user did not declare has no id."""
    by_user: dict[int, list[FlowBytes]] = {}
    for user, row, count in sent.tolist():
        if (flow_id := flow_ids[row]) is not None:
            by_user.setdefault(user, []).append(FlowBytes(flow_id, count))
    return by_user


def grants_of(carrier: Carrier, allocation: Allocation, ids: Sequence[str], slot_s: float) -> Grants | None:
    """None under a link that makes no grants."""
    if allocation.cqi is None or allocation.grants is None:
        return None
    return Grants(
        ids,
        carrier.model.levels,
        *listed(
            allocation.owner,
            allocation.cqi,
            allocation.rate_bps,
            allocation.grants,
            carrier.model.adapts,
            slot_s,
        ),
    )
