"""A range of slots from the history's pages, as columns."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.reasons import NO_CONTROL, OUTBID, REASONS
from slotwise.cells.cell import Cell
from slotwise.cells.config import FlowKey
from slotwise.cells.history.entries import ENTRY
from slotwise.cells.history.pages import Page
from slotwise.cells.history.wording import in_words
from slotwise.errors import InvalidInput, NotFound
from slotwise.numeric import Ints, Records
from slotwise.radio.units import to_db

_LATEST_SLOTS = 200  # What a cell's picture has when no range is given.
_MOST_OWNERS = 2**17  # In one picture. Encoding more would hold up the service's slots.


class HistoryReader:
    """A cell's history as it is now. Making one must fall between slots; it can then be read on any thread."""

    def __init__(self, cell: Cell) -> None:
        self._pages, self._flows, self._config = cell.history.pages(), cell.flows, cell.config

    def of_user(self, user: str, flow: str | None, first: int | None, last: int | None) -> dict[str, Any]:
        """The fields of a `UserHistory`."""
        keys, pages = self._keys(user, flow), self._between(first, last)
        found = [_entries_of(pages, key) for key in keys]
        slots = np.concatenate([numbers for numbers, _ in found])
        order = np.argsort(slots, kind="stable")
        slots, entries = slots[order], np.concatenate([entries for _, entries in found])[order]
        ids = np.array([key.flow for key in keys], object).repeat([len(numbers) for numbers, _ in found])
        acks, deliveries = _feedback(self._pages, user)
        served_in = np.where(entries["rate_bps"] > 0, slots, -1).tolist()
        bits = entries["bits"].astype(float)
        if keys[0].flow is not None:  # A declared flow has only its own part of the block.
            bits = entries["rate_bps"].astype(float) * self._config.slot_s
        columns = {
            "slot": slots.tolist(),
            "flow": ids[order].tolist(),
            "reason": [REASONS[each] for each in entries["reason"].tolist()],
            "sinr_db": _known(to_db(entries["sinr"].astype(float)).round(2)),
            "price": _known(entries["price"]),
            "prbs": entries["prbs"].tolist(),
            "mcs": [None if mcs < 0 else mcs for mcs in entries["mcs"].tolist()],
            "bits": bits.round().astype(np.int64).tolist(),
            "ack": [acks.get(slot) for slot in served_in],
            "delivered": [deliveries.get(slot) for slot in served_in],
        }
        for name in ("backlog_bytes", "head_delay_s", "demand_bps", "rate_bps"):
            columns[name] = _known(_as_written(entries[name]))
        why = [
            {"flow": key.flow, "text": in_words(numbers, entries["reason"], _rivals(pages, key))}
            for key, (numbers, entries) in zip(keys, found, strict=True)
        ]
        return {"user": user, "why": why} | columns | self._extent(slots, first, last)

    def of_cell(self, first: int | None, last: int | None) -> dict[str, Any]:
        """The fields of a `CellHistory`."""
        pages, most_slots = self._between(first, last), _LATEST_SLOTS if first is None else np.inf
        numbers = np.concatenate([np.empty(0, np.int64), *(page.numbers for page in pages)])
        fitting = max(_MOST_OWNERS // max((page.owners.shape[1] for page in pages), default=1), 1)
        if len(numbers) > (most_slots := min(most_slots, fitting)):
            pages = self._between(int(numbers[-int(most_slots)]), last)
        ids = dict.fromkeys(user for page in pages for user in page.users)
        users = {user: index for index, user in enumerate(ids)}
        slots, owner, load = [], [], []
        for page in pages:
            slots += page.numbers.tolist()
            owner += np.array([*(users[user] for user in page.users), -1])[page.owners].tolist()
            load += page.load.round(4).tolist()
        columns = {"slot": slots, "users": list(users), "owner": owner, "load": load}
        extent = self._extent(slots, first, last)
        if first is not None and len(numbers) > fitting:
            extent["note"] = (
                f"One reply holds at most {fitting} slots of this carrier, so these are the latest."
            )
        return columns | extent

    def _keys(self, user: str, flow: str | None) -> list[FlowKey]:
        if not (keys := [key for key in self._flows if key.user == user]):
            raise NotFound(f"the cell has no user {user!r}", "unknown_user")
        if flow is not None and FlowKey(user, flow) not in keys:
            known = ", ".join(repr(key.flow) for key in keys if key.flow) or "none"
            raise NotFound(f"user {user!r} has no flow {flow!r} (it has: {known})", "unknown_flow")
        return keys if flow is None else [FlowKey(user, flow)]

    def _between(self, first: int | None, last: int | None) -> list[Page]:
        if first is not None and last is not None and first > last:
            raise InvalidInput(f"first: expected no more than last, which is {last}; got {first}")
        ends = [first or 0, np.inf if last is None else last + 1]
        pages = (page.rows(slice(*page.numbers.searchsorted(ends))) for page in self._pages)
        return [page for page in pages if len(page.numbers)]

    def _extent(self, slots: Sequence[int] | Ints, first: int | None, last: int | None) -> dict[str, Any]:
        note = None
        if not self._config.history_slots:
            note = "The cell keeps no history: its history_slots is 0."
        elif not self._pages:
            note = "The history is empty: this process has scheduled no slot of the cell since it was last reset."
        else:
            oldest, newest = self._pages[0].numbers[0], self._pages[-1].numbers[-1]
            if any(not oldest <= end <= newest for end in (first, last) if end is not None):
                note = f"The history holds only slots {oldest} to {newest}."
        ends = {"first": int(slots[0]), "last": int(slots[-1])} if len(slots) else {}
        return ends | {"note": note, "slot_s": self._config.slot_s}


def _entries_of(pages: list[Page], key: FlowKey) -> tuple[Ints, Records]:
    """The slots in which the cell had this flow, and its entries there."""
    numbers, entries = [np.empty(0, np.int64)], [np.empty(0, ENTRY)]
    for page in pages:
        if key in page.flows:
            numbers.append(page.numbers)
            entries.append(page.entries[:, page.flows.index(key)])
    return np.concatenate(numbers), np.concatenate(entries)


def _feedback(pages: list[Page], user: str) -> tuple[dict[int, bool], dict[int, bool]]:
    """By the slot of the grant: the first feedback on it, and the latest."""
    told: list[tuple[int, bool]] = []
    for page in pages:
        if page.feedback and user in page.users:
            rows = np.concatenate(page.feedback)
            told += [(slot, ack == 1) for _, slot, ack in rows[rows[:, 0] == page.users.index(user)].tolist()]
    return dict(reversed(told)), dict(told)


def _rivals(pages: list[Page], key: FlowKey) -> dict[int, Counter[str]]:
    """For the two reasons that others cause: how many units each user held in the slots with that reason."""
    rivals = {OUTBID: Counter[str](), NO_CONTROL: Counter[str]()}
    for page in pages:
        if key in page.flows:
            reasons = page.entries["reason"][:, page.flows.index(key)]
            for reason, held in rivals.items():
                units = np.bincount(page.owners[reasons == reason].ravel() + 1)[1:]
                held.update({page.users[user]: int(units[user]) for user in np.flatnonzero(units)})
    return rivals


def _as_written(values: NDArray[np.float32]) -> NDArray[np.float64]:
    """Without the digits that float32 makes up, so that 0.1 reads as 0.1."""
    wide = values.astype(float)
    with np.errstate(all="ignore"):
        scale = 10 ** np.maximum(6 - np.floor(np.log10(wide)), 0)
        return np.where(wide > 0, (wide * scale).round() / scale, wide)


def _known(values: NDArray[np.float64]) -> list[float | None]:
    known: list[float | None] = np.where(np.isfinite(values), values, np.array(None)).tolist()
    return known
