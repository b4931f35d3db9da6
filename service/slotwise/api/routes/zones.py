"""Shadowed distances: the plan and the frame."""

from slotwise.api.route import TheService, abandonable, inline_up_to, wire_router
from slotwise.wire.zone_arrays import FrameArrays, FrameArraysRequest
from slotwise.wire.zones import Frame, FrameRequest, Plan, PlanRequest

# About 250 users. Reading and writing them, not the map, is what would hold up other cells' slots.
_MOST_INLINE_BYTES = 2**13
_MOST_INLINE_USERS = 1024

router = wire_router("shadowed distances", "/v1/zones")


@router.post("/plan")
async def plan_zones(body: PlanRequest) -> Plan:
    """Divide a cell into modulation zones, and say what it achieves on average."""
    return Plan.of(body.resolve())


@router.post("/frame")
@inline_up_to(_MOST_INLINE_BYTES)
def map_frame(body: FrameRequest) -> Frame:
    """Admit users to one frame, and give each a modulation and a run of slots. Nothing is remembered."""
    return body.answer()


@router.post("/frame-arrays")
@abandonable
async def map_frame_arrays(service: TheService, body: FrameArraysRequest) -> FrameArrays:
    """The same frame from arrays and as arrays, in a fraction of the time. A user is its position."""
    if body.user_count <= _MOST_INLINE_USERS:
        return body.answer()
    return await service.solvers.in_thread(body.answer)
