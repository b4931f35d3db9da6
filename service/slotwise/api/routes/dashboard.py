"""The dashboard: its static files, which use the public API, and an overview route that only they use."""

import asyncio
from pathlib import Path

import orjson
from fastapi import APIRouter, HTTPException
from starlette.responses import FileResponse, Response

from slotwise.api.route import TheService
from slotwise.runtime.overview import overview

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parent.parent / "dashboard"
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_FILES = {path.name: path for path in _FOLDER.iterdir() if path.suffix in _TYPES}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}
_STORE_WAIT_S = 1.5  # Less than the page waits, so that a hung store does not look like a hung service.


@router.get("/")
async def dashboard() -> FileResponse:
    return FileResponse(_FOLDER / "index.html", headers=_HEADERS)


@router.get("/dashboard/{name}")
async def dashboard_file(name: str) -> FileResponse:
    if (path := _FILES.get(name)) is None:
        raise HTTPException(404)
    return FileResponse(path, headers=_HEADERS, media_type=_TYPES[path.suffix])


@router.get("/v1/dashboard")
@router.get("/v1/cells/{cell_id}/dashboard")
async def dashboard_overview(service: TheService) -> Response:
    """Every cell that this process holds. The id in the second path only steers a proxy to a replica.

    `stored` also names the cells that it does not hold, and is null while the store does not answer.
    """
    try:
        stored = await asyncio.wait_for(service.cells.stored_ids(), _STORE_WAIT_S)
    except TimeoutError:
        stored = None
    held = [orjson.Fragment(orjson.dumps(line)) async for line in overview(service.cells.live.values())]
    body = {
        "replica": service.store.replica,
        "shared": service.store.shared,
        "ready": service.ready,
        "store_up": service.store.is_up(),
        "held": held,
        "stored": stored,
        "slot_counts": service.metrics.slot_counts(),
    }
    return Response(orjson.dumps(body), media_type="application/json")
