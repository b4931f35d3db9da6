"""A cell's slots, over HTTP and over the stream."""

from contextlib import suppress

from fastapi import WebSocket, WebSocketDisconnect

from slotwise import wire
from slotwise.api.problems import problem_of, respond
from slotwise.api.route import TheService, read_message, service_of, wire_router
from slotwise.api.routes.cells import CellId
from slotwise.errors import NotFound, Overloaded, SlotwiseError
from slotwise.runtime.service import Service
from slotwise.wire.codec import JSON, MSGPACK, encode

router = wire_router("slots", "/v1/cells/{cell_id}")
_RECONNECT = 1012


@router.post("/slots")
async def post_slot(service: TheService, cell_id: CellId, body: wire.SlotRequest) -> wire.Allocation:
    """Schedule a slot. The last slot again gets the same reply; an older one gets 409.

    The WebSocket `/v1/cells/{cell_id}/stream` takes the same messages: MessagePack in binary frames, JSON in
    text frames.
    """
    return await service.serve_slot(cell_id, body)


@router.get("/slots/last")
async def get_last_slot(service: TheService, cell_id: CellId) -> wire.Allocation:
    """The reply to the last slot that this process scheduled."""
    reply = (await service.cells.get(cell_id)).last_reply
    if reply is None:
        raise NotFound(f"cell {cell_id!r} has had no slot yet", "no_slot")
    return reply


async def stream(socket: WebSocket, cell_id: str) -> None:
    """`/stream`. The application calls this itself."""
    service = service_of(socket)
    service.streams += 1
    try:
        if service.streams > service.limits.max_streams:
            raise Overloaded(f"{service.limits.max_streams} streams are open already (SLOTWISE_MAX_STREAMS)")
        await service.cells.get(cell_id)
        await socket.accept()
        with suppress(WebSocketDisconnect):
            await _converse(service, socket, cell_id)
    except SlotwiseError as error:
        await socket.send_denial_response(respond(problem_of(error)))
    finally:
        service.streams -= 1


async def _converse(service: Service, socket: WebSocket, cell_id: str) -> None:
    """Answer each frame with an allocation or a problem, in the frame's own language."""
    held = False
    while (frame := await socket.receive())["type"] == "websocket.receive":
        if held and service.store.shared and cell_id not in service.cells.live:
            await socket.close(_RECONNECT, "the cell has left this replica; open the stream again")
            return
        text = frame.get("text")
        data, media_type = (frame["bytes"], MSGPACK) if text is None else (text, JSON)
        try:
            request = await read_message(service, wire.SlotRequest, data, media_type)
            reply = encode(await service.serve_slot(cell_id, request), media_type)
            held = True
        except Exception as error:
            reply = encode(problem_of(error), media_type)
        await (socket.send_bytes(reply) if text is None else socket.send_text(reply.decode()))
