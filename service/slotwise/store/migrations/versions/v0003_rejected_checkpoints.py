"""A place for a checkpoint that cannot be restored. Releases that cannot read format 3 must refuse the store."""

from alembic import op
from sqlalchemy import Column, LargeBinary

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("checkpoints", Column("rejected", LargeBinary))
