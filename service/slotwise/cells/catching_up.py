"""Bringing the ledger up to the slot before this one, in a way that can be undone if this one fails."""

from typing import NamedTuple

import numpy as np

from slotwise.cells.feedback import acknowledge, deliver
from slotwise.cells.ledger import scratch_curves, skip
from slotwise.cells.records import ACCOUNT, ENTRY, RULES, Fields, Records
from slotwise.cells.survey import NOT_SENT
from slotwise.numeric import Floats, Ints, compiled, copy_into, inner


class News(NamedTuple):
    """What a slot says of the slots before it."""

    delivered_bits: Floats
    words: Ints
    """In threes: a column, how many slots before the last its grant was, and 1 for an ACK."""
    skipped: int


NO_WORDS = np.empty(0, np.int64)
NO_NEWS = (NOT_SENT, NO_WORDS, 0)
Journal = tuple[Records, Records, Ints, Records]
"""The accounts and the rules, and some of the ring's rows with their places, as they were."""


@inner
def is_news(fields: Fields) -> bool:
    delivered_bits, words, skipped = fields
    return bool(skipped or len(words) or len(delivered_bits))


@inner
def first_heard(last_slot: int, first_slot: int, depth: int) -> int:
    """The number of the earliest slot whose grants feedback still finds, in a ring of that depth."""
    return max(last_slot - depth + 1, first_slot)


@compiled
def catch_up(books: Fields, columns: Ints, fields: Fields) -> Journal:
    (accounts, ring, rules, of_curves), news = books, News(*fields)
    last, depth, count = rules[0].slots - 1, len(ring), 0
    touched = np.zeros(depth, np.bool_)
    for i in range(1, len(news.words), 3):
        touched[(last - news.words[i]) % depth] = True
    for back in range(-min(news.skipped, depth), min(len(news.delivered_bits), 1)):
        touched[(last - back) % depth] = True
    for place in range(depth):
        count += touched[place]
    places, rows = np.empty(count, np.int64), np.empty((count, len(accounts)), ENTRY)
    journal = np.empty(len(accounts), ACCOUNT), np.empty(1, RULES), places, rows
    journal[1][0] = rules[0]
    copy_into(accounts, journal[0])
    for place in range(len(ring)):
        if touched[place]:
            count -= 1
            places[count] = place
            copy_into(ring[place], rows[count])
    curves = scratch_curves(of_curves)
    deliver(accounts, ring, rules[0], curves, columns, news.delivered_bits)
    acknowledge(accounts, ring, rules[0], curves, news.words)
    if news.skipped:
        skip(accounts, ring, rules[0], curves, news.skipped)
    return journal


@compiled
def undo(books: Fields, journal: Journal | None) -> None:
    if journal is None:
        return
    accounts, rules, places, rows = journal
    copy_into(accounts, books[0])
    books[2][0] = rules[0]
    for i in range(len(places)):
        copy_into(rows[i], books[1][places[i]])
