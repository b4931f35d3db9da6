"""Cells and their checkpoints. A change names the owner and the epoch, and fails if either has moved."""

import logging
from bisect import bisect
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from slotwise import wire
from slotwise.errors import InvalidInput, NotFound, Unavailable
from slotwise.store import replicas
from slotwise.store.schema import cells, checkpoints, first_number
from slotwise.wire.cells import CellList
from slotwise.wire.codec import decode, encode

_log = logging.getLogger(__name__)
_BATCH = 100
_PAGE_CHARACTERS = 2**20


class Ownership(NamedTuple):
    """One replica's hold on one cell."""

    cell_id: str
    replica: str
    epoch: int


class StoredCell(NamedTuple):
    spec: wire.Cell | None
    """None if what is stored cannot be read."""
    ownership: Ownership
    checkpoint: bytes | None
    settled: bool
    """Whether the checkpoint is known to include the cell's last slot."""


class Fenced(Unavailable):
    """The cell is no longer this replica's."""

    code = "cell_moved"

    def __init__(self, cell_id: str) -> None:
        super().__init__(f"cell {cell_id!r} is moving between replicas; try again")


def unknown_cell(cell_id: str) -> NotFound:
    return NotFound(f"no cell has the id {cell_id!r}", "unknown_cell")


def _held(ownership: Ownership) -> ColumnElement[bool]:
    return (
        (cells.c.id == ownership.cell_id)
        & (cells.c.owner == ownership.replica)
        & (cells.c.epoch == ownership.epoch)
    )


def _columns(spec: wire.Cell) -> dict[str, str | None]:
    return {"document": encode(spec).decode(), "table_id": spec.table}


def _spec(document: str) -> wire.Cell | None:
    try:
        return wire.Cell.parse(decode(document))
    except InvalidInput as error:
        _log.warning("a stored cell cannot be read", extra={"cause": str(error)})
        return None


def read(connection: Connection, cell_id: str) -> StoredCell:
    query = select(cells.c.document, cells.c.owner, cells.c.epoch, checkpoints.c.state, cells.c.settled)
    query = query.join_from(cells, checkpoints, checkpoints.c.cell_id == cells.c.id)
    row = connection.execute(query.where(cells.c.id == cell_id)).first()
    if row is None:
        raise unknown_cell(cell_id)
    return StoredCell(
        _spec(row.document), Ownership(cell_id, row.owner or "", row.epoch), row.state, row.settled
    )


def page(
    connection: Connection,
    after: str | None,
    limit: int,
    *only: ColumnElement[bool],
    known: Callable[[str], wire.Cell | None] = lambda _: None,
) -> CellList:
    """Large cells make a page shorter than `limit`, so that its size is bounded too.

    `known` gives those cells that need not be parsed again.
    """
    later = select(cells.c.id).where(cells.c.id > (after or ""), *only).order_by(cells.c.id)
    sizes = connection.execute(later.add_columns(func.length(cells.c.document)).limit(limit + 1)).all()
    if not sizes:
        return CellList(cells=[])
    totals = list(accumulate(size for _, size in sizes[:limit]))
    last = sizes[max(bisect(totals, _PAGE_CHARACTERS), 1) - 1].id
    documents = later.with_only_columns(cells.c.id, cells.c.document).where(cells.c.id <= last)
    found = [spec for row in connection.execute(documents) if (spec := known(row.id) or _spec(row.document))]
    if len(found) > limit:  # Cells were made between the two queries.
        return CellList(cells=found[:limit], next=found[limit - 1].id)
    return CellList(cells=found, next=None if last == sizes[-1].id else last)


def using(connection: Connection, table_id: str) -> Iterator[wire.Cell]:
    after: str | None = ""
    while after is not None:
        found = page(connection, after, _BATCH, cells.c.table_id == table_id)
        yield from found.cells
        after = found.next


def ids(connection: Connection) -> list[str]:
    return list(connection.scalars(select(cells.c.id)))


def count(connection: Connection) -> int:
    return connection.scalar(select(func.count()).select_from(cells)) or 0


def create(connection: Connection, spec: wire.Cell, replica: str) -> Ownership:
    ownership = Ownership(spec.id, replica, first_number())
    row = {"id": spec.id, "owner": replica, "epoch": ownership.epoch, "settled": False} | _columns(spec)
    try:
        connection.execute(insert(cells), row)
    except IntegrityError:  # Another replica has just made it.
        raise Fenced(spec.id) from None
    connection.execute(insert(checkpoints), {"cell_id": spec.id})
    return ownership


def replace(connection: Connection, spec: wire.Cell, ownership: Ownership) -> None:
    if not connection.execute(update(cells).where(_held(ownership)), _columns(spec)).rowcount:
        raise Fenced(ownership.cell_id)


def start_over(connection: Connection, spec: wire.Cell, ownership: Ownership) -> Ownership:
    """Replace the cell, and forget its checkpoint. The new epoch fences off any that is on its way."""
    renewed = ownership._replace(epoch=ownership.epoch + 1)
    if not connection.execute(
        update(cells).where(_held(ownership)), _columns(spec) | {"epoch": renewed.epoch}
    ).rowcount:
        raise Fenced(ownership.cell_id)
    connection.execute(update(checkpoints).where(checkpoints.c.cell_id == spec.id).values(state=None))
    return renewed


def remove(connection: Connection, ownership: Ownership) -> None:
    if not connection.execute(delete(cells).where(_held(ownership))).rowcount:
        raise Fenced(ownership.cell_id)
    connection.execute(delete(checkpoints).where(checkpoints.c.cell_id == ownership.cell_id))


def claim(connection: Connection, cell_id: str, replica: str) -> StoredCell | None:
    """Take the cell under a new epoch. If its owner is alive, ask for it instead and return None."""
    this = cells.c.id == cell_id
    row = connection.execute(select(cells.c.owner, cells.c.wanted_by).where(this).with_for_update()).first()
    if row is None:
        raise unknown_cell(cell_id)
    if row.owner not in (None, replica) and not replicas.overrule(connection, row.owner):
        if row.wanted_by != replica:
            connection.execute(update(cells).where(this).values(wanted_by=replica))
        return None
    stored = read(connection, cell_id)
    ownership = Ownership(cell_id, replica, stored.ownership.epoch + 1)
    taken = {"owner": replica, "epoch": ownership.epoch, "wanted_by": None, "settled": False}
    connection.execute(update(cells).where(this), taken)
    return stored._replace(ownership=ownership)


def save(connection: Connection, states: Mapping[Ownership, bytes]) -> list[Ownership]:
    """Write checkpoints. Returns the ownerships that have ended, whose checkpoints are left out."""
    query = select(cells.c.id, cells.c.owner, cells.c.epoch).order_by(cells.c.id).with_for_update()
    current = {tuple(row) for row in connection.execute(query.where(cells.c.id.in_([t[0] for t in states])))}
    if rows := [
        {"key": ownership.cell_id, "state": states[ownership]} for ownership in states if ownership in current
    ]:
        connection.execute(update(checkpoints).where(checkpoints.c.cell_id == bindparam("key")), rows)
    return [ownership for ownership in states if ownership not in current]


def keep_rejected(connection: Connection, ownership: Ownership) -> None:
    """Copy a checkpoint that could not be restored, before the cell's next one replaces it."""
    own = checkpoints.c.cell_id.in_(select(cells.c.id).where(_held(ownership)))
    connection.execute(update(checkpoints).where(own).values(rejected=checkpoints.c.state))


def settle(connection: Connection, ownerships: Sequence[Ownership]) -> None:
    """Record that these cells' checkpoints are their last."""
    for ownership in ownerships:
        connection.execute(update(cells).where(_held(ownership)).values(settled=True))


def release(connection: Connection, cell_ids: Sequence[str], replica: str) -> None:
    """Pass each cell to the replica that wants it, or to nobody."""
    own = update(cells).where(cells.c.id.in_(cell_ids), cells.c.owner == replica)
    connection.execute(own.values(owner=cells.c.wanted_by, wanted_by=None))
