"""Slices' shares of the PRBs, held for any policy that sets prices and on any link.

Each share accrues as credit, slot by slot, so whole blocks come out right over the window. The kernel first
runs on the whole band. A slice that it takes over its maximum, or leaves short of its minimum, is then
scheduled by itself on as many blocks as its credit says, and the others share the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slotwise.allocation.kernel.by_price import allocate_by_price
from slotwise.allocation.slot import Allocation, Slot, merged
from slotwise.cells.records import Records
from slotwise.cells.terms import Slice
from slotwise.numeric import Bools, Floats, Ints, Owners

_CARRIED = 0.004  # Of a window's PRBs: the most credit that is carried over, beyond one block.


class Slices:
    """Arrays have a column for each slice, and a last one for the users who are in none."""

    def __init__(self, slices: Sequence[Slice], window_slots: int) -> None:
        self.ids = [each.id for each in slices]
        self.shares = np.array([each[1:] for each in (*slices, Slice(""))]).T
        """The dedicated, the least and the most."""
        self.credit = np.zeros(self.shares.shape)
        self.used = np.zeros((window_slots, len(slices) + 1))
        """PRBs, in each of the latest slots."""
        self.offered, self.counts = np.zeros(window_slots), np.zeros(window_slots)
        """The usable PRBs of those slots, and the cell's count of each."""

    def inherit(self, ids: Sequence[str], used: Floats, offered: Floats, counts: Floats) -> None:
        if len(offered) == len(self.offered):
            self.offered[:], self.counts[:] = offered, counts
            for column, name in enumerate(self.ids):
                self.used[:, column] = used[:, ids.index(name)] if name in ids else 0

    def window_shares(self, slots: int) -> Floats:
        recent = self.counts >= slots - len(self.counts)
        shares: Floats = recent @ self.used / max(float(recent @ self.offered), 1)
        return shares

    def record(self, count: int, slot: Slot, rows: Ints, allocation: Allocation) -> None:
        width, place = slot.carrier.width, count % len(self.counts)
        offered, got = float(width @ _usable(slot)), self._held(slot, rows, allocation)
        self.used[place], self.offered[place], self.counts[place] = got, offered, count
        self.credit += self.shares * offered - got
        unused = np.maximum(self.credit[0], 0)  # Dedicated blocks that stayed empty are spent too.
        self.credit[0] -= unused * min((offered - got.sum()) / max(unused.sum(), 1e-9), 1)
        bound = width.max() + min(_CARRIED * len(self.counts), 1) * slot.carrier.total_width
        np.clip(self.credit, -bound, bound, out=self.credit)

    def allocate(self, users: Records, slot: Slot, prices: Floats, power_price: float) -> Allocation:
        rows, width, free = users["slice"], slot.carrier.width, _usable(slot)
        dedicated, least, most = self.credit + self.shares * (width @ free)
        half, grants = width.max() / 2, slot.max_grants or slot.carrier.max_grants
        is_open, parts = most >= half, list[Allocation]()
        eager = users["competes"] & (prices > 0)

        def run(slices: Bools, blocks: Bools, most_grants: int | None) -> Allocation:
            part = replace(slot, usable=blocks, max_grants=most_grants)
            return allocate_by_price(part, prices * slices[rows], power_price)

        while True:
            found = run(is_open, free, grants)
            got = self._held(slot, rows, found)
            wants = is_open & (
                np.bincount(rows, eager & (found.rate_bps < users["sendable_bps"]), len(got)) > 0
            )
            owed = np.maximum(np.where(wants, least, dedicated * is_open), 0)
            short, over = (least - got) * wants, (got - most) * is_open
            empty = np.maximum(dedicated - got, 0)[~wants].sum()
            greedy, needy = int(over.argmax()), int(short.argmax())
            fits = most[greedy] + owed.sum() - owed[greedy] <= width @ free
            if over[greedy] > half and (fits or max(short[needy], empty) <= half):
                chosen, amount = greedy, most[greedy]
            elif empty > half and empty > width @ free - got.sum() + half:
                free = free & (np.cumsum((width * free)[::-1])[::-1] - width / 2 > empty)
                dedicated = dedicated * wants
                continue
            elif short[needy] > half:
                chosen, amount = needy, least[needy]
            elif over[greedy] > half:
                chosen, amount = greedy, most[greedy]
            else:
                return (
                    replace(merged(slot, [*parts, found]), prices=prices)
                    if parts
                    else replace(found, prices=prices)
                )
            alone = np.arange(len(got)) == chosen
            share = grants and max(
                min(math.ceil(grants * amount / (width @ free)), grants - wants.sum() + 1), 1
            )
            if chosen == needy and short[needy] > half:
                found = run(alone, free, share)
            kept = _best_blocks(slot, prices, found.owner, alone[rows], amount)
            parts.append(part := run(alone, kept, share))
            used = part.owner >= 0  # Blocks that it left stay its own if it spent their power.
            taken = kept if part.power_w.sum() > slot.carrier.unit_power_w @ used else used
            free, is_open, dedicated = free & ~taken, is_open & ~alone, dedicated * ~alone
            grants = grants and grants - int(np.count_nonzero(part.rate_bps))

    def _held(self, slot: Slot, rows: Ints, allocation: Allocation) -> Floats:
        used = allocation.owner >= 0
        held = np.bincount(rows[allocation.owner[used]], slot.carrier.width[used], len(self.ids) + 1)
        return held.astype(float)


def _usable(slot: Slot) -> Bools:
    return np.ones(slot.carrier.subcarriers, bool) if slot.usable is None else slot.usable


def _best_blocks(slot: Slot, prices: Floats, owner: Owners, members: Bools, amount: float) -> Bools:
    """About `amount` PRBs of the members' blocks, those worth most first. A contiguous run is cut at its end."""
    blocks = np.flatnonzero((owner >= 0) & members[owner])
    users, width = owner[blocks], slot.carrier.width[blocks]
    worth = prices[users] * np.log1p(slot.sinr[users, blocks])
    if slot.carrier.model.stepped and slot.carrier.model.ladder().contiguous:
        worth = np.bincount(users, worth)[users] / np.bincount(users)[users]
    order = np.argsort(-worth, kind="stable")
    kept = np.zeros(len(owner), bool)
    kept[blocks[order]] = np.cumsum(width[order]) - width[order] / 2 <= amount
    return kept
