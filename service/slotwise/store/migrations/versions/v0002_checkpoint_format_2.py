"""No change to the tables. Releases that read only checkpoints of format 1 must refuse the store."""

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    """Each checkpoint is upgraded as it is read."""
