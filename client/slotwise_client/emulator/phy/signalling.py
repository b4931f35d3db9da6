"""What a DCI can say. A grant is read as a user would read it, and refused if it says anything else."""

import re
from collections.abc import Container, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from slotwise import wire
from slotwise.numeric import Ints
from slotwise_client.emulator.phy.decoding import midpoint_db
from slotwise_client.emulator.phy.sizes import Format, Sizes

_MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}
_POWER_RANGE_DB = {2: (-6, 3), 4: (-3, 3)}  # TS 36.104 Table 6.3.1.1-1. Denser modulations have none.


class Unsignallable(Exception):
    """Says which grant, and why."""


class Units(NamedTuple):
    """The PRBs or RBGs of a bitmap."""

    chosen: Ints
    mask: int
    prbs: int
    runs: list[list[int]]
    """Of PRBs: [first, count]."""


class Dci(NamedTuple):
    units: Units
    symbols: int
    layers: int
    order: int
    bits: int
    midpoint_db: float
    power: float
    """Over the even share."""


class Signalling:
    def __init__(self, carrier: wire.Carrier, most_layers: int) -> None:
        band, self._most_layers = carrier.resolve(), most_layers
        self._sizes, self._most_grants = Sizes(carrier), carrier.max_grants or band.subcarriers
        self._one_run = carrier.nr is not None and carrier.nr.unit == "prb"
        self._edges = [0, *np.cumsum(band.width).astype(int).tolist()]
        self._units = lru_cache(maxsize=8192)(self._read_bitmap)
        self._format = lru_cache(maxsize=8192)(self._sizes.of)
        self.symbols = self._sizes.symbols
        """Of a whole downlink slot."""

    def read(
        self, grants: Sequence[wire.Grant], users: Container[str], symbols: int, taken: int
    ) -> list[Dci]:
        """`taken` is the mask of the units that are reserved."""
        if len(grants) > self._most_grants:
            raise Unsignallable(f"it has {len(grants)} grants, and the most is {self._most_grants}")
        if len({grant.user for grant in grants}) < len(grants):
            raise Unsignallable("a user has two grants")
        dcis = []
        for grant in grants:
            try:
                if grant.user not in users:
                    raise Unsignallable("is for nobody in the cell")
                dcis.append(dci := self._read_grant(grant, symbols))
                if dci.units.mask & taken:
                    raise Unsignallable("uses PRBs that are reserved or in another grant")
                taken |= dci.units.mask
            except Unsignallable as fault:
                raise Unsignallable(f"the grant of {grant.user} {fault}") from None
        return dcis

    def _read_grant(self, grant: wire.Grant, symbols: int) -> Dci:
        units, mcs, layers, offset_db = (
            self._units(grant.bitmap),
            grant.mcs,
            grant.layers,
            grant.power_offset_db,
        )
        if grant.prbs != units.prbs or (self._one_run and grant.first_prb != units.runs[0][0]):
            raise Unsignallable(f"has {grant.prbs} PRBs from {grant.first_prb}, and its bitmap {units.runs}")
        if mcs is None or not 0 <= mcs < self._sizes.levels:
            raise Unsignallable(f"has MCS {mcs}, which is not in the table")
        if layers is None or not 1 <= layers <= self._most_layers:
            raise Unsignallable(f"has {layers} layers, and the most is {self._most_layers}")
        form = self._format(mcs, units.prbs, symbols, layers)
        if grant.bits != form.bits:
            raise Unsignallable(f"has {grant.bits} bits, and its transport block {form.bits}")
        if grant.modulation != _MODULATIONS[form.order]:
            raise Unsignallable(f"has {grant.modulation}, which is not the modulation of MCS {mcs}")
        lowest_db, highest_db = _POWER_RANGE_DB.get(form.order, (0, 0))
        if offset_db is None or not lowest_db - 1e-6 <= offset_db <= highest_db + 1e-6:
            raise Unsignallable(f"has a power offset of {offset_db} dB, which {grant.modulation} cannot have")
        return Dci(units, symbols, layers, form.order, form.bits, _midpoint_db(form), 10 ** (offset_db / 10))

    def _read_bitmap(self, bitmap: str) -> Units:
        if len(bitmap) != len(self._edges) - 1 or set(bitmap) | {"0"} != {"0", "1"}:
            raise Unsignallable(f"has no bitmap of {len(self._edges) - 1} bits with one of them set")
        spans = [found.span() for found in re.finditer("1+", bitmap)]
        if self._one_run and len(spans) > 1:
            raise Unsignallable("is not one run of PRBs, as allocation type 1 needs")
        runs = [[self._edges[first], self._edges[after] - self._edges[first]] for first, after in spans]
        index = np.frombuffer(bitmap.encode(), "S1") == b"1"
        return Units(index.nonzero()[0], int(bitmap, 2), sum(prbs for _, prbs in runs), runs)


@cache
def _midpoint_db(form: Format) -> float:
    return midpoint_db(form.order, form.code_rate)
