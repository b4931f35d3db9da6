"""Admission's dry run."""

from typing import Annotated

from fastapi import Query

from slotwise.api.route import TheService, abandonable, wire_router
from slotwise.api.routes.cells import CellId
from slotwise.wire.admission import Capacity, CapacityQuery

router = wire_router("cells", "/v1/cells")


@router.get("/{cell_id}/capacity")
@abandonable
async def get_capacity(
    service: TheService, cell_id: CellId, query: Annotated[CapacityQuery, Query()]
) -> Capacity:
    """How many more users of a class fit within `max_outage`, and the predicted outage. Changes nothing."""
    view = await (await service.cells.get(cell_id)).view()

    def answer() -> Capacity:
        return Capacity.of(cell_id, view.forecast(view.config, view.users, view.table), query, service.limits)

    return await service.solvers.in_thread(answer, cell_id=cell_id)
