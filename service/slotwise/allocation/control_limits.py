"""How a search keeps to the control channel's budget, without leaving the band idle for it.

Short queues often bid most, and could take every grant while most blocks stay empty. So while a queue that would
fill the band is waiting, the last grant goes only to a user that can fill most of what is free, or that is urgent.
A slot's first grant is never held back, and one that no long queue has taken is given out at the end.
"""

from slotwise.numeric import Ints, Record, Records, inlined, inner
from slotwise.radio.control import grants_that_fit

_MOST_OF_IT = 0.75


@inner
def expected_grants(users: Records, order: Ints, search: Record) -> int:
    """About how many grants the slot has room for."""
    cces = 0
    for row in order:
        cces += users[row].cces
    return grants_that_fit(search.max_grants, search.spare_cces, len(order), cces)


@inner
def hold_last_grant(users: Records, order: Ints, search: Record) -> None:
    """Keep room in the control channel for the highest bidder that could fill the band."""
    for row in order:
        user = users[row]
        if user.fills_band:
            search.held_cces = user.cces
            break


@inlined
def may_open(search: Record, user: Record, free_width: int) -> bool:
    """Whether the control channel has room for a grant to a user that has none."""
    grants, cces = search.grants + 1, user.cces
    if search.held_cces and search.grants and user.usable_width < _MOST_OF_IT * free_width:
        grants, cces = grants + 1, cces + search.held_cces
    return bool(grants <= search.max_grants and cces <= search.spare_cces)
