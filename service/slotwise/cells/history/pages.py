"""The history's memory: pages of slots, of which the oldest is dropped as new ones are filled.

A page is of one set of users on one carrier, so a change of the cell only begins a new page. What has been written
never changes, so a reader needs no lock once it has taken `pages()`.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.cells.config import FlowKey
from slotwise.cells.history.entries import ENTRY
from slotwise.numeric import Floats, Ints, Records

MOST_BYTES = 2**26
"""Of one cell's history, whatever its `history_slots`."""
_PAGE_SLOTS, _PAGE_BYTES = 128, 2**18
_KEY_BYTES, _ARRAY_BYTES = 100, 200  # About what Python needs for a flow's name, and around an array.


class Page(NamedTuple):
    """The arrays have a row a slot."""

    flows: list[FlowKey]
    users: list[str]
    numbers: Ints
    load: Floats
    entries: Records
    """A column for each of `flows`."""
    owners: NDArray[np.int32]
    """For each unit of the carrier, an index into `users`, or −1."""
    feedback: list[Ints]
    """What came while the page was open, in rows of [index into `users`, the grant's slot, 1 for an ACK]."""

    def rows(self, chosen: slice) -> "Page":
        return self._with([each[chosen] for each in self.arrays])

    def copied(self) -> "Page":
        return self._with([each.copy() for each in self.arrays])

    def _with(self, arrays: list[NDArray[Any]]) -> "Page":
        return Page._make([self.flows, self.users, *arrays, self.feedback])

    @property
    def arrays(self) -> list[NDArray[Any]]:
        return [self.numbers, self.load, self.entries, self.owners]

    @property
    def bytes(self) -> int:
        arrays = self.arrays + self.feedback
        return sum(each.nbytes + _ARRAY_BYTES for each in arrays) + _KEY_BYTES * len(self.flows)


def _no_share() -> int:
    return MOST_BYTES


class Pages:
    def __init__(self) -> None:
        self.share_bytes: Callable[[], int] = _no_share
        """A service gives each of its cells a share of its memory for history."""
        self.clear()

    def clear(self) -> None:
        self._full: deque[tuple[Page, int]] = deque()
        """Each with its size in bytes."""
        self._full_slots = self._full_bytes = self._filled = self._feedback_bytes = 0
        self._open: Page | None = None
        self._flows: list[FlowKey] = []
        self._users: list[str] = []
        self._units = self._slots = 0

    def fit(self, flows: list[FlowKey], users: list[str], units: int, slots: int) -> None:
        """The slots to come are of these flows. `slots` is how many to keep."""
        self._flows, self._users, self._units, self._slots = flows, users, units, slots
        self._close_page()

    def add(self, number: int, load: float, feedback: Ints) -> tuple[Page, int]:
        """Begin a slot. Returns the page and the row whose `entries` and `owners` the caller is to fill."""
        page = self._open
        if page is None or self._filled == len(page.numbers) or self._feedback_bytes > _PAGE_BYTES:
            self._close_page()
            page = self._open = self._blank_page()
        place, self._filled = self._filled, self._filled + 1
        page.numbers[place], page.load[place] = number, load
        if len(feedback):
            page.feedback.append(feedback)
            self._feedback_bytes += feedback.nbytes
        return page, place

    def pages(self) -> list[Page]:
        """The slots that are kept, oldest first."""
        pages = [page for page, _ in self._full]
        if self._open is not None:
            pages.append(self._open.rows(slice(self._filled))._replace(feedback=list(self._open.feedback)))
        surplus = self._full_slots + self._filled - self._slots
        while pages and surplus >= len(pages[0].numbers):
            surplus -= len(pages.pop(0).numbers)
        return [pages[0].rows(slice(max(surplus, 0), None)), *pages[1:]] if pages else []

    def _blank_page(self) -> Page:
        slot_bytes = len(self._flows) * ENTRY.itemsize + 4 * self._units
        slots = min(max(min(_PAGE_BYTES, self.share_bytes() // 4) // slot_bytes, 1), _PAGE_SLOTS)
        entries, owners = np.empty((slots, len(self._flows)), ENTRY), np.empty((slots, self._units), np.int32)
        numbers, load = np.empty(slots, np.int64), np.empty(slots)
        return Page(self._flows, self._users, numbers, load, entries, owners, [])

    def _close_page(self) -> None:
        if (page := self._open) is not None:
            if self._filled < len(page.numbers):  # Copies let the unused rows go.
                page = page.rows(slice(self._filled)).copied()
            if page.feedback:
                page = page._replace(feedback=[np.concatenate(page.feedback)])
            self._full.append((page, size := page.bytes))
            self._full_slots, self._full_bytes = self._full_slots + self._filled, self._full_bytes + size
        self._open, self._filled, self._feedback_bytes = None, 0, 0
        most_bytes = min(self.share_bytes(), MOST_BYTES)
        while self._full and (
            self._full_slots - len(self._full[0][0].numbers) >= self._slots or self._full_bytes > most_bytes
        ):
            oldest, size = self._full.popleft()
            self._full_slots, self._full_bytes = (
                self._full_slots - len(oldest.numbers),
                self._full_bytes - size,
            )
