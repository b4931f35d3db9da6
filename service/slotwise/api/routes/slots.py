"""A cell's slots, over HTTP and over the stream."""

import asyncio
from contextlib import closing, suppress

from fastapi import WebSocket, WebSocketDisconnect
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from slotwise import wire
from slotwise.api.conversation import Conversation
from slotwise.api.problems import problem_of, respond
from slotwise.api.reading import read_body, read_head, slot_report
from slotwise.api.route import TheService, service_of, wire_router
from slotwise.api.routes.cells import CellId
from slotwise.errors import NotFound, SlotwiseError, Unavailable
from slotwise.runtime.service import Service
from slotwise.wire.codec import encode_outcome

router = wire_router("slots", "/v1/cells/{cell_id}")
_RECONNECT = 1012


@router.post("/slots")
async def post_slot(service: TheService, cell_id: CellId, body: wire.SlotRequest) -> wire.Allocation:
    """Schedule a slot. The last slot again gets the same reply; an older one gets 409.

    The WebSocket `/v1/cells/{cell_id}/stream` takes the same messages: MessagePack in binary frames, JSON in
    text frames.
    """
    return wire.Allocation.from_outcome(await service.serve_slot(cell_id, body.resolve()))


async def post_slot_directly(
    service: Service, cell_id: str, scope: Scope, receive: Receive, send: Send
) -> int:
    """Serve `post_slot` without FastAPI's router or a pydantic model, and return the HTTP status."""
    try:
        sent_type, reply_type, size = read_head(scope)
        data = await read_body(receive, size, service.limits.max_body_bytes)
        report = await slot_report(service, data, sent_type, cell_id)
        reply = encode_outcome(await service.serve_slot(cell_id, report), reply_type)
    except ClientDisconnect:
        return 400
    except Exception as error:
        await (refusal := respond(problem_of(error)))(scope, receive, send)
        return refusal.status_code
    headers = (b"content-length", b"%d" % len(reply)), (b"content-type", reply_type.encode())
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": reply})
    return 200


@router.get("/slots/last")
async def get_last_slot(service: TheService, cell_id: CellId) -> wire.Allocation:
    """The reply to the last slot that this process scheduled."""
    reply = (await service.cells.get(cell_id)).last_reply
    if reply is None:
        raise NotFound(f"cell {cell_id!r} has had no slot yet", "no_slot")
    return reply


async def stream(socket: WebSocket, cell_id: str) -> None:
    """Serve the WebSocket `/stream`. The application calls this without the router."""
    try:
        conversation = await Conversation.open(service_of(socket), cell_id, "stream")
    except SlotwiseError as error:
        service_of(socket).metrics.slot_refused("stream", error.code)
        await socket.send_denial_response(respond(problem_of(error)))
        return
    with closing(conversation), suppress(WebSocketDisconnect):
        await socket.accept()
        try:
            await _converse(socket, conversation)
        except Unavailable as moved:
            await socket.close(_RECONNECT, str(moved))


async def _converse(socket: WebSocket, conversation: Conversation) -> None:
    while (frame := await socket.receive())["type"] == "websocket.receive":
        conversation.check_still_here()
        text = frame.get("text")
        answer = conversation.answer(frame["bytes"] if text is None else text)
        reply = answer if isinstance(answer, bytes) else await answer
        await (socket.send_bytes(reply) if text is None else socket.send_text(reply.decode()))
        await asyncio.sleep(0)  # Nothing above yields while frames are queued, so let other cells run.
