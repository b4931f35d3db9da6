"""The uplink's rival, after OpenAirInterface's scheduler."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from slotwise.allocation import Allocation, Slot
from slotwise.cells import History, Policy
from slotwise.numeric import Floats
from slotwise.radio.links import decoding_sinr
from slotwise.radio.units import from_db

_STEP = 0.01  # From one user's price to the next one's, so that a better channel cannot jump the line.
_LAST_PLACE = 12


class SequentialFair(Policy):
    """Proportional fair, one user after another, each as wide as its headroom allows.

    A user's turn follows from its rate on a PRB over its average rate. It knows nothing of demands or delay
    budgets. The cell's allocator still chooses where in the band each run lies.
    """

    name = "sequential_fair"
    shows_prices = False
    user_state: ClassVar[tuple[str, ...]] = ("average_bps",)

    averaging_slots: int = Field(100, ge=1)
    """The time constant of a user's average rate."""
    min_prbs: int = Field(5, ge=1)
    """A user may have this many PRBs, whatever its headroom."""
    spread_db: float = Field(0.0, ge=-30, le=30)
    """How far a grant may go beyond the width at which the handset reaches its full power."""
    request_bytes: float = Field(100.0, ge=0)
    """A user with at most this backlog goes first, as one that has sent a scheduling request does."""

    def prices(self, slot: Slot, history: History) -> Floats:
        user, queued_bps = history.users["user"], history.users["sendable_bps"] * history.competes
        first = np.flatnonzero(np.diff(user, prepend=-1))
        prbs, grant_bps = self._widest_grants(slot)
        average_bps = np.nan_to_num(history.user_memory[0], copy=False)
        merit = (grant_bps / prbs)[first] / (np.bincount(user, average_bps) + 1)
        backlog_bytes = np.bincount(user, queued_bps) * history.slot_s / 8
        line = np.lexsort((-merit, backlog_bytes > self.request_bytes + 1e-6, backlog_bytes == 0))
        left_bps, enough_bps = grant_bps[first], np.empty(len(user))
        for flow, row in enumerate(user):
            enough_bps[flow] = min(queued_bps[flow], left_bps[row])
            left_bps[row] -= enough_bps[flow]
        history.enough_bps = enough_bps
        place = line.argsort()[user]
        return np.asarray(_STEP ** np.minimum(place, _LAST_PLACE) * (enough_bps > 0))

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        average_bps, step = history.user_memory[0], 1 / self.averaging_slots
        average_bps *= (1 - step) ** history.elapsed_slots
        average_bps += step * allocation.rate_bps

    def _widest_grants(self, slot: Slot) -> tuple[Floats, Floats]:
        """For each flow, the most PRBs that its user may have, and about the rate that they carry."""
        carrier, model = slot.carrier, slot.carrier.model
        headroom = np.full(slot.users, np.inf) if slot.headroom is None else slot.headroom
        prbs = (
            np.floor(headroom * from_db(self.spread_db))
            .clip(self.min_prbs, None)
            .clip(1, carrier.subcarriers)
        )
        sinr = np.expm1(np.log1p(slot.sinr * np.minimum(headroom / prbs, 1)[:, None]).mean(axis=1))
        level = np.searchsorted(decoding_sinr(model.levels), sinr, side="right").clip(2) - 1
        table = model.mcs_table(slot.symbols)
        layers = 1 if slot.rank is None else slot.rank
        sizes = np.maximum.accumulate(table.sizes, axis=1)  # A width that is not allowed has no size.
        return prbs, sizes[layers - 1, prbs.astype(np.int64), level] * table.bps
