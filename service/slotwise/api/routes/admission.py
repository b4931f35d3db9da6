"""Admission's dry run."""

from typing import Annotated

from fastapi import Query

from slotwise.api.route import TheService, abandonable, wire_router
from slotwise.api.routes.cells import CellId
from slotwise.cells.admission import Forecast
from slotwise.cells.cell import Cell
from slotwise.wire.admission import Capacity, CapacityQuery

router = wire_router("cells", "/v1/cells")


@router.get("/{cell_id}/capacity")
@abandonable
async def get_capacity(
    service: TheService, cell_id: CellId, query: Annotated[CapacityQuery, Query()]
) -> Capacity:
    """How many more users of a class fit within `max_outage`, and the predicted outage. Changes nothing."""
    live = await service.cells.get(cell_id)
    async with live.lock:
        forecast = _as_it_is(live.cell)
    asked = (cell_id, forecast, query, service.limits)
    return await service.solvers.in_thread(Capacity.of, *asked, cell_id=cell_id)


def _as_it_is(cell: Cell) -> Forecast:
    return cell.forecast(cell.config, cell.users, cell.table)
