"""A bound on every count that sets work or memory."""

from pydantic import BaseModel, PositiveInt

from slotwise.errors import InvalidInput


class Limits(BaseModel):
    max_users: PositiveInt = 1024
    """In a cell or a slot."""
    max_flows: PositiveInt = 4096
    """That a cell's users declare, in all."""
    max_subcarriers: PositiveInt = 4096
    max_window_slots: PositiveInt = 4096
    max_network_cells: PositiveInt = 64
    max_network_users: PositiveInt = 4096
    max_frame_users: PositiveInt = 16384
    max_body_bytes: PositiveInt = 32 * 2**20
    max_depth: PositiveInt = 32
    max_cells: PositiveInt = 10_000
    """Held by one service process."""
    max_history_bytes: PositiveInt = 2**30
    """The memory for the history of all its cells, which share it equally."""
    max_tables: PositiveInt = 64
    max_streams: PositiveInt = 1024
    max_queued_solves: PositiveInt = 32

    def check(self, field: str, count: float, limit: str) -> None:
        """Refuse `count` if it is over the limit of that name."""
        most = getattr(self, limit)
        if count > most:
            raise InvalidInput(
                f"{field}: expected at most {most} (SLOTWISE_{limit.upper()}), got {count}", "over_limit"
            )
