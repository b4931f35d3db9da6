"""The dashboard: its static files, which use the public API, and an overview route that only they use."""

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


@router.get("/")
async def dashboard() -> FileResponse:
    return FileResponse(_FOLDER / "index.html", headers=_HEADERS)


@router.get("/dashboard/{name}")
async def dashboard_file(name: str) -> FileResponse:
    if (path := _FILES.get(name)) is None:
        raise HTTPException(404)
    return FileResponse(path, headers=_HEADERS, media_type=_TYPES[path.suffix])


@router.get("/v1/dashboard")
async def dashboard_overview(service: TheService) -> Response:
    """`stored` is null while the store is down. It also names the cells that this process does not hold."""
    held = [orjson.Fragment(orjson.dumps(line)) async for line in overview(service.cells.live.values())]
    body = {
        "replica": service.store.replica,
        "held": held,
        "stored": await service.cells.stored_ids(),
        "slot_counts": service.metrics.slot_counts(),
    }
    return Response(orjson.dumps(body), media_type="application/json")
