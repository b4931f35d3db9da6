"""The stages of a slot under the default policy, in one compiled call.

They are the same compiled functions that `staged` calls one by one, where the Python between them takes as
long as they do. A test holds the two ways to the same results.
"""

from typing import Any

import numpy as np

from slotwise.allocation.grants import listed
from slotwise.allocation.kernel.by_price import shannon_by_price, stepped_by_price
from slotwise.allocation.outcome import GRANT
from slotwise.cells.catching_up import catch_up, is_news, undo
from slotwise.cells.records import Fields
from slotwise.cells.running import HIGHEST_PRICE
from slotwise.cells.survey import book, survey
from slotwise.cells.vetting import vet
from slotwise.errors import PolicyFailed
from slotwise.numeric import Floats, compiled, copy_into, read_only
from slotwise.policies.adaptive.law import control
from slotwise.radio.channel import scale_within


@compiled
def play(held: Fields, told: Fields, ladder: Fields | None, bps_per_nat: float | None, guess: float) -> Any:
    """None, with nothing changed, if a value does not pass.

    One of `ladder` and `bps_per_nat` is None, and Numba leaves its kernel out. With no ladder, `sinr` may be
    empty, and the report's own `singles` are then read where they lie: a copy takes a tenth of the step.
    """
    books, user_memory, cell_memory, needed_sinr, setting, takes_rank = held
    columns, sinr, singles, per_user, words, skipped, limits = told
    accounts, ring, rules, of_curves = books
    fits, layers, curves = vet(per_user, columns, of_curves, takes_rank)
    if not fits:
        return None
    mean_sinr_db, demand_bps, backlog_bytes, delivered_bits, head_delay_s, rank = per_user
    sent, news = (
        (mean_sinr_db, demand_bps, backlog_bytes, head_delay_s, rank),
        (delivered_bits, words, skipped),
    )
    journal = catch_up(books, columns, news) if is_news(news) else None
    users, sendable_bps, due, slots, fits = survey(accounts, ring, rules, columns, sinr, singles, sent)
    if not fits:
        undo(books, journal)
        return None
    memory, of_cell = np.empty((len(columns), len(user_memory))), cell_memory.copy()
    for row in range(len(columns)):
        copy_into(user_memory[:, columns[row]], memory[row])
    prices, enough_bps, parked, margin = control(
        read_only(users), memory, of_cell, curves, read_only(ring), (slots, *setting)
    )
    if not scale_within(prices, 1.0, 0.0, HIGHEST_PRICE):
        undo(books, journal)
        raise PolicyFailed("policy adaptive failed: a price is not a number")

    backlog_bps = sendable_bps if len(backlog_bytes) else limits[2]
    band = (*limits[:2], backlog_bps, layers, *limits[4:])
    blocks, power_price, served = np.empty(0, GRANT), 0.0, None
    if ladder is not None:
        fault, utility, owner, power_w, rate_bps, cqi, grants = stepped_by_price(
            (sinr, *band), curves, ladder, prices, due, enough_bps
        )
        blocks = grants if len(needed_sinr) else blocks
        served = listed(owner, cqi, rate_bps, blocks, rules[0].slot_s)
    if bps_per_nat is not None:
        rest = curves, bps_per_nat, prices, due, enough_bps, guess
        fault, utility, owner, power_w, rate_bps, power_price = (
            shannon_by_price((singles, *band), *rest)
            if len(singles)
            else shannon_by_price((sinr, *band), *rest)
        )
    if fault:
        undo(books, journal)
        raise PolicyFailed("policy adaptive failed: the kernel's allocation is infeasible")

    for row in range(len(columns)):
        copy_into(memory[row], user_memory[:, columns[row]])
    copy_into(of_cell, cell_memory)
    book(books, read_only(users), (rate_bps, prices, blocks, needed_sinr, owner, sinr))
    found = owner, power_w, rate_bps, utility, power_price, prices
    return found, served, margin, parked


@compiled
def is_as_before(parked: Floats, before: bytes) -> bool:
    """In most slots the same users are parked for the same reasons, and Python need not be told again."""
    now, was = parked.reshape(-1), np.frombuffer(before, np.float64)
    same = len(now) == len(was)
    for i in range(len(now) * same):
        same &= now[i] == was[i]
    return same
