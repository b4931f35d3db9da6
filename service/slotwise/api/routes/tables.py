"""Rate-price tables."""

from typing import Annotated

from fastapi import Path

from slotwise.api.route import TheService, wire_router
from slotwise.wire.table_status import TableList, TableStatus
from slotwise.wire.tables import Table, TableRequest

router = wire_router("tables", "/v1/tables")
TableId = Annotated[str, Path(description="The table's id: text with no `/`.", examples=["my-table"])]


@router.get("")
async def list_tables(service: TheService) -> TableList:
    return TableList(tables=await service.tables.all())


@router.post("", status_code=202)
async def build_table(service: TheService, body: TableRequest) -> TableStatus:
    """Start a build in another process. Poll the table until its status is no longer `building`."""
    return await service.tables.build(body)


@router.get("/{table_id}")
async def get_table(service: TheService, table_id: TableId) -> TableStatus:
    return await service.tables.get(table_id)


@router.put("/{table_id}")
async def put_table(service: TheService, table_id: TableId, body: Table) -> TableStatus:
    """Upload a table, under the id in the path. Cells that use that id change over between two slots."""
    return await service.tables.put(Table.parse(dict(body) | {"id": table_id}))


@router.delete("/{table_id}", status_code=204)
async def delete_table(service: TheService, table_id: TableId) -> None:
    """Refused while a cell uses the table."""
    await service.tables.delete(table_id)
