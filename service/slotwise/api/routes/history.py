"""A cell's recent slots."""

import asyncio
from typing import Annotated

from fastapi import Query

from slotwise.api.route import TheService, wire_router
from slotwise.api.routes.cells import CellId, UserId
from slotwise.wire.history import CellHistory, HistoryQuery, SlotRange, UserHistory

router = wire_router("cells", "/v1/cells")


@router.get("/{cell_id}/users/{user_id:path}/history")
async def get_user_history(
    service: TheService, cell_id: CellId, user_id: UserId, query: Annotated[HistoryQuery, Query()]
) -> UserHistory:
    """For each recent slot and each of the user's flows: its queue, channel, price, grant, feedback and reason."""
    reading = await (await service.cells.get(cell_id)).history()
    return await asyncio.to_thread(
        lambda: UserHistory(**reading.of_user(user_id, query.flow, query.first, query.last))
    )


@router.get("/{cell_id}/history")
async def get_cell_history(
    service: TheService, cell_id: CellId, query: Annotated[SlotRange, Query()]
) -> CellHistory:
    """Who had which blocks. Without `first`, it gives the 200 slots up to `last`."""
    reading = await (await service.cells.get(cell_id)).history()
    return await asyncio.to_thread(lambda: CellHistory(**reading.of_cell(query.first, query.last)))
