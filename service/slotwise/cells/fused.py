"""The stages of a slot under the default policy, in one compiled call.

They are the same compiled functions that `staged` calls one by one, where the Python between them takes as
long as they do. A test holds the two ways to the same results.
"""

from typing import Any

import numpy as np

from slotwise.allocation.grants import Grants, listed
from slotwise.allocation.kernel.by_price import allocation_of, shannon_by_price, stepped_by_price
from slotwise.allocation.outcome import GRANT
from slotwise.allocation.slot import Slot, band_of
from slotwise.cells.catching_up import catch_up, undo
from slotwise.cells.records import Fields
from slotwise.cells.running import HIGHEST_PRICE
from slotwise.cells.shapes import Checked
from slotwise.cells.staged import in_stages
from slotwise.cells.state import Decision, Roster, State, Way
from slotwise.cells.survey import Sent, book, survey
from slotwise.errors import PolicyFailed
from slotwise.numeric import compiled, read_only
from slotwise.policies.adaptive.law import control
from slotwise.policies.adaptive.policy import Adaptive, reasons_of, setting_of
from slotwise.radio.channel import scale_within


def way_for(cell: State) -> Way:
    """It holds the cell's arrays, so it is chosen anew whenever they are replaced."""
    policy = cell.config.policy
    return (
        InOneCall(cell, policy)
        if type(policy) is Adaptive and not (cell.slices or cell.has_caps)
        else in_stages
    )


class InOneCall:
    def __init__(self, cell: State, policy: Adaptive) -> None:
        config, carrier = cell.config, cell.config.carrier
        setting = setting_of(policy, carrier, config.window_slots, config.slot_s, config.max_outage)
        self.held = cell.books, cell.user_memory, cell.cell_memory, cell.needed_sinr, setting
        self.band = band_of(Slot(carrier, np.empty((0, 0)), cell.curves))[1:]
        self.ladder = tuple(carrier.model.ladder()) if carrier.model.stepped else None
        self.bps_per_nat = None if carrier.model.stepped else carrier.bps_per_nat
        self._levels = carrier.model.levels

    def __call__(self, cell: State, roster: Roster, given: Checked, news: Fields) -> Decision:
        band, ladder = self.band, self.ladder
        if given.limits:
            slot = Slot(cell.config.carrier, given.sinr, roster.curves, **given.limits)
            band = band_of(slot)[1:]
            ladder = ladder and tuple(slot.carrier.model.ladder(slot.symbols))
        told = roster.columns, tuple(roster.curves_with(given.demand_bps)), given.sinr, given.sent, news, band
        found, served, cell.rate_margin, parked = play(
            self.held, told, ladder, self.bps_per_nat, cell.power_price or 0.0
        )
        allocation = allocation_of(*found)
        cell.power_price = allocation.power_price
        grants = served and Grants(roster.known, self._levels, *served)
        return allocation, grants, {} if parked is None else reasons_of(parked.tobytes())


@compiled
def play(held: Fields, told: Fields, ladder: Fields | None, bps_per_nat: float | None, guess: float) -> Any:
    """One of `ladder` and `bps_per_nat` is None, and Numba leaves its kernel out."""
    books, user_memory, cell_memory, needed_sinr, setting = held
    columns, curves, sinr, sent, news, limits = told
    accounts, ring, rules, _ = books
    journal = catch_up(books, columns, news)
    users, sendable_bps, due, slots = survey(accounts, ring, rules, columns, sinr, sent)
    memory, of_cell = np.empty((len(columns), len(user_memory))), cell_memory.copy()
    for name in range(len(user_memory)):
        for row in range(len(columns)):
            memory[row, name] = user_memory[name, columns[row]]
    prices, enough_bps, parked, margin = control(
        read_only(users), memory, of_cell, curves, read_only(ring), (slots, *setting)
    )
    if not scale_within(prices, 1.0, 0.0, HIGHEST_PRICE):
        undo(books, journal)
        raise PolicyFailed("policy adaptive failed: a price is not a number")

    backlog_bps = sendable_bps if len(Sent(*sent).backlog_bytes) else limits[2]
    band = (sinr, *limits[:2], backlog_bps, *limits[3:])
    blocks, power_price, served = np.empty(0, GRANT), 0.0, None
    if ladder is not None:
        fault, utility, owner, power_w, rate_bps, cqi, grants = stepped_by_price(
            band, curves, ladder, prices, due, enough_bps
        )
        blocks = grants if len(needed_sinr) else blocks
        served = listed(owner, cqi, rate_bps, blocks, rules[0].slot_s)
    if bps_per_nat is not None:
        fault, utility, owner, power_w, rate_bps, power_price = shannon_by_price(
            band, curves, bps_per_nat, prices, due, enough_bps, guess
        )
    if fault:
        undo(books, journal)
        raise PolicyFailed("policy adaptive failed: the kernel's allocation is infeasible")

    for name in range(len(user_memory)):
        for row in range(len(columns)):
            user_memory[name, columns[row]] = memory[row, name]
    for name in range(len(of_cell)):
        cell_memory[name] = of_cell[name]
    book(books, read_only(users), (rate_bps, prices, blocks, needed_sinr, owner, sinr))
    found = owner, power_w, rate_bps, utility, power_price, prices
    return found, served, margin, parked if len(parked) else None
