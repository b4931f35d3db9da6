"""Cells, their users and their statistics."""

from typing import Annotated

from fastapi import Path, Query

from slotwise import wire
from slotwise.api.route import TheService, wire_router
from slotwise.errors import InvalidInput
from slotwise.wire.base import Named
from slotwise.wire.cells import CellList, Page, UserRequest

router = wire_router("cells", "/v1/cells")
CellId = Annotated[str, Path(description="The cell's id: text with no `/`.", examples=["cell-1"])]
UserId = Annotated[str, Path(description="The user's id.", examples=["ue-42"])]


def check_id(in_path: str, in_body: str | None) -> None:
    if in_body not in (None, in_path):
        raise InvalidInput(f"id: expected {in_path!r} as in the path, got {in_body!r}")


@router.get("")
async def list_cells(service: TheService, query: Annotated[Page, Query()]) -> CellList:
    return await service.cells.page(query)


@router.put("/{cell_id}")
async def put_cell(service: TheService, cell_id: CellId, body: wire.CellRequest) -> wire.Cell:
    """Create a cell, or change it. Users who stay keep their history. The same body again changes nothing."""
    check_id(Named.parse({"id": cell_id}).id, body.id)
    return await service.cells.put(cell_id, body)


@router.get("/{cell_id}")
async def get_cell(service: TheService, cell_id: CellId) -> wire.Cell:
    return (await service.cells.get(cell_id)).spec


@router.delete("/{cell_id}", status_code=204)
async def delete_cell(service: TheService, cell_id: CellId) -> None:
    await service.cells.delete(cell_id)


@router.post("/{cell_id}/reset", status_code=204)
async def reset_cell(service: TheService, cell_id: CellId) -> None:
    """Start slot numbers, windows and the policy's memory afresh. Settings and users stay."""
    await service.cells.reset(cell_id)


@router.put("/{cell_id}/users/{user_id:path}")
async def put_user(service: TheService, cell_id: CellId, user_id: UserId, body: UserRequest) -> wire.User:
    """Add a user, or change one. With admission on, a new user may get 409 `admission_refused`."""
    check_id(user_id, body.id)
    user = wire.User.parse(dict(body) | {"id": user_id})
    await service.cells.put_user(cell_id, user)
    return user


@router.delete("/{cell_id}/users/{user_id:path}", status_code=204)
async def delete_user(service: TheService, cell_id: CellId, user_id: UserId) -> None:
    await service.cells.delete_user(cell_id, user_id)


@router.get("/{cell_id}/stats")
async def get_stats(service: TheService, cell_id: CellId) -> wire.CellStats:
    """The window rate, outage, utility and price of the cell and of each user."""
    return await (await service.cells.get(cell_id)).stats()
