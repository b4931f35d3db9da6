"""The database as the newest migration leaves it. A test holds the two to each other."""

import time

from sqlalchemy import BigInteger, Boolean, Column, Double, LargeBinary, MetaData, Table, Text

metadata = MetaData()
_Id = Text().with_variant(Text(collation="C"), "postgresql")  # Ids sort by code point in every database.

cells = Table(
    "cells",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("document", Text, nullable=False),  # The cell and its users, as JSON on the wire.
    Column("table_id", _Id, index=True),
    Column("owner", Text, index=True),
    Column("epoch", BigInteger, nullable=False),  # Rises whenever a replica takes the cell.
    Column("wanted_by", Text, index=True),  # The replica that waits for the owner to hand the cell over.
    Column("settled", Boolean, nullable=False),  # No slot has been served since the checkpoint.
)

checkpoints = Table(
    "checkpoints",
    metadata,
    Column("cell_id", _Id, primary_key=True),
    Column("state", LargeBinary),
    Column("rejected", LargeBinary),  # The last checkpoint that could not be restored, kept for repair.
)

rate_tables = Table(
    "rate_tables",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("document", Text),  # Null until a first build ends.
    Column("revision", BigInteger, nullable=False),  # Rises with each new document.
    Column("error", Text),  # Why the last build failed.
    Column("build", Text),  # The id of the build under way,
    Column("builder", Text),  # and the replica that runs it.
)

replicas = Table(
    "replicas",
    metadata,
    Column("id", Text, primary_key=True),
    Column("seen_s", Double, nullable=False),  # The last heartbeat, by the database's clock.
    Column("losses", BigInteger, nullable=False),  # Cells that were taken from it while it was silent.
)


def first_number() -> int:
    """Where an epoch or a revision starts: above those of any deleted row that had the same id."""
    return time.time_ns() // 1000
