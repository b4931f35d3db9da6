"""Link adaptation for one user, with no cell around it."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, record_type
from slotwise.radio import outer_loop
from slotwise.radio.carrier import Carrier
from slotwise.radio.channel import HIGHEST_DB, check_range
from slotwise.radio.cqi import HIGHEST_CQI, MCS_TABLES, THRESHOLD_SLACK
from slotwise.radio.link_records import ADAPTATION, AT_FIRST, GRANT_RECORD, RANKS
from slotwise.radio.units import from_db

_USER = record_type([*ADAPTATION, ("target_bler", "f8"), ("highest_mcs", "i8")])
_KEPT_GRANTS = 1024
_ONLY_USER = np.zeros(1, np.int64)


class LinkAdaptation:
    """One user's MCS from its channel reports and HARQ feedback, by the law that a cell runs under `mcs`.

    ```python
    link = LinkAdaptation(target_bler=0.01)
    mcs = link.select(0, cqi=12)
    link.feedback(0, ack=True)
    ```

    `mcs_table` is 1, 2 or 3, for the PDSCH tables and the CQI tables of TS 38.214.
    """

    def __init__(self, target_bler: float = 0.1, *, mcs_table: int = 1, max_mcs: int | None = None) -> None:
        table = _whole("mcs_table", mcs_table, 1, len(MCS_TABLES))
        self._link = Carrier.nr(None, 30e3, 1.0, prbs=1, link="mcs", cqi_table=table).model
        highest = self._link.highest_mcs or 0
        self._users = np.zeros(1, _USER)
        for name, value in AT_FIRST.items():
            self._users[name] = value
        self._users["target_bler"] = _target(target_bler)
        self._users["highest_mcs"] = highest if max_mcs is None else _whole("max_mcs", max_mcs, 0, highest)
        self._grants = np.zeros(_KEPT_GRANTS, GRANT_RECORD)
        self._places: dict[int, int] = {}
        self._last_slot, self._granted = -1, 0

    def select(
        self,
        slot: int,
        *,
        cqi: ArrayLike | None = None,
        sinr_db: ArrayLike | None = None,
        rank: int = 1,
        short_slot: bool = False,
    ) -> int | None:
        """The MCS of a grant in `slot`, or None if the report is out of range, as CQI 0 is. Slots must rise.

        Give one of `cqi` and `sinr_db`, for one layer: a number, or one for each of the grant's equal blocks.
        A `short_slot` has fewer symbols than usual, as the special slot of a TDD pattern has.
        """
        slot, rank = _whole("slot", slot, self._last_slot + 1), _whole("rank", rank, 1, RANKS)
        short_slot, sinr = _flag("short_slot", short_slot), self._reported(cqi, sinr_db)
        user, usable_sinr, table = self._users[0], self._link.usable_sinr, self._link.mcs_table()
        self._last_slot = slot
        outer_loop.start_loops(self._users, _ONLY_USER)
        outer_loop.adapt_report(user, sinr[None], 0, float(sinr.mean()), usable_sinr, rank, short_slot)
        if not sinr.any():
            return None
        sinr = np.maximum(sinr, usable_sinr / THRESHOLD_SLACK)
        margins = table.bins["margin"][table.bins["end"].searchsorted(sinr, side="right")].sum(axis=0)
        mcs = int(np.flatnonzero(margins[1 : user.highest_mcs + 2] >= 0).max(initial=0))
        if len(self._places) == _KEPT_GRANTS:
            del self._places[next(iter(self._places))]
        self._places[slot], self._granted = self._granted % _KEPT_GRANTS, self._granted + 1
        grant = self._grants[self._places[slot]]
        grant.has_feedback = False
        needed_sinr = table.levels["threshold"][1:]
        outer_loop.remember_grant(
            user, grant, mcs, sinr.mean(), sinr.min(), needed_sinr, drained=False, power=1.0
        )
        return mcs

    def feedback(self, slot: int, ack: bool) -> None:
        """Take the ACK or NACK of the grant in `slot`, which may be any of the last 1,024 grants.

        Only the first feedback on a grant counts, so that of its retransmissions does no harm.
        """
        slot, ack = _whole("slot", slot, 0), _flag("ack", ack)
        if slot not in self._places:
            raise InvalidInput(f"slot: expected that of one of the last {_KEPT_GRANTS} grants, got {slot}")
        gradient = outer_loop.learn(self._users[0], self._grants[self._places[slot]], not ack)
        outer_loop.shrink_all(self._users, gradient)

    @property
    def offset_db(self) -> float | None:
        """The learnt offset at the rank and slot length of the latest report. None before the first."""
        return None if self._last_slot < 0 else float(outer_loop.offsets_db(self._users)[0])

    @property
    def bler(self) -> float | None:
        """The share of NACKs in about the last 1,000 grants. None before the first feedback."""
        return float(self._users[0].bler) if self._users[0].feedback_count else None

    def _reported(self, cqi: ArrayLike | None, sinr_db: ArrayLike | None) -> Floats:
        if (cqi is None) == (sinr_db is None):
            raise InvalidInput("expected exactly one of cqi and sinr_db")
        if sinr_db is not None:
            return np.asarray(from_db(_numbers("sinr_db", sinr_db, -HIGHEST_DB, HIGHEST_DB)))
        indices = _numbers("cqi", cqi, 0.0, float(HIGHEST_CQI))
        if (indices % 1).any():
            raise InvalidInput(f"cqi: expected whole numbers, got {indices[indices % 1 != 0][0]:g}")
        return self._link.cqi_sinr.take(indices.astype(int))


def _numbers(name: str, given: Any, low: float, high: float) -> Floats:
    try:
        values = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not len(values):
        raise InvalidInput(f"{name}: expected a number, or a list with one for each block")
    check_range(name, values, low, high)
    return values


def _target(given: object) -> float:
    if not (isinstance(given, Real) and 1e-5 <= float(given) <= 0.5):
        raise InvalidInput(f"target_bler: expected a number from 1e-5 to 0.5, got {given!r}")
    return float(given)


def _whole(name: str, given: object, low: int, high: float = math.inf) -> int:
    if not (isinstance(given, Integral) and low <= int(given) <= high):
        limits = f"from {low}" + (f" to {high}" if high < math.inf else "")
        raise InvalidInput(f"{name}: expected a whole number {limits}, got {given!r}")
    return int(given)


def _flag(name: str, given: object) -> bool:
    if not (isinstance(given, Integral | np.bool_) and given in (0, 1)):
        raise InvalidInput(f"{name}: expected True or False, got {given!r}")
    return bool(given)
