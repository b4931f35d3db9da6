"""Liveness, readiness and metrics."""

from fastapi import APIRouter
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.responses import PlainTextResponse, Response

from slotwise.api.problems import problem, respond
from slotwise.api.route import TheService
from slotwise.wire.base import Problem, Reply

router = APIRouter(tags=["operations"])


class Health(Reply):
    status: str
    """A word for people; programs should go by the HTTP status."""


@router.get("/healthz")
async def healthz() -> Health:
    """The process is alive."""
    return Health(status="ok")


@router.get("/readyz", response_model=Health, responses={503: {"model": Problem}})
async def readyz(service: TheService) -> Health | Response:
    """The kernel is compiled and warm."""
    if not service.ready:
        return respond(problem(503, "not_ready", "the service is warming up or shutting down"))
    return Health(status="ready")


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(service: TheService) -> Response:
    """Prometheus metrics."""
    return Response(await service.render_metrics(), media_type=CONTENT_TYPE_LATEST)
