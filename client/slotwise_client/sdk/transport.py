"""The interface of a transport to the service, and the encoding and decoding that all transports share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, TypeVar
from urllib.parse import quote

from slotwise import wire
from slotwise.errors import InvalidInput
from slotwise.validation import half_a_pair
from slotwise.wire import arguments
from slotwise.wire.arguments import id_of
from slotwise.wire.base import Message
from slotwise.wire.codec import JSON, decode, encode
from slotwise_client.sdk.errors import ClientError, InvalidRequest, ServiceError, checked_here, error_of

_M = TypeVar("_M", bound=Message)


class Transport(ABC):
    @abstractmethod
    def send(self, method: str, path: str, body: Message | None = None, *, repeatable: bool = True) -> Any:
        """Send a request and return the decoded reply.

        A call that is not `repeatable` is retried only if the connection failed before anything was sent.
        """

    @abstractmethod
    def close(self) -> None: ...

    def call(self, method: str, path: str, body: Message | None, reply: type[_M]) -> _M:
        return read_reply(reply, self.send(method, path, body))

    def slot(self, cell_id: str, request: wire.SlotRequest) -> wire.Allocation:
        return self.call("POST", path_of("cells", cell_id, "slots"), request, wire.Allocation)


def path_of(*segments: str | int) -> str:
    """Join the segments into a path under /v1. Each is escaped, so an id may contain "/" or "."."""
    if "" in segments:
        raise InvalidRequest("id: expected at least one character, got none", "invalid_input")
    try:
        parts = [quote(str(id_of(segment)), safe="").replace(".", "%2E") for segment in segments]
    except UnicodeEncodeError as error:
        raise InvalidRequest(f"id: {half_a_pair(error.object)}", "invalid_input") from None
    return "/v1/" + "/".join(parts)


def build(model: type[_M], given: _M | Mapping[str, Any]) -> _M:
    with checked_here():
        return arguments.build(model, given)


def written(message: object, media_type: str) -> bytes:
    """Encode a message.

    An id that is not valid Unicode is refused here, as a slot's ids are not checked earlier.
    """
    try:
        return encode(message, media_type)
    except (TypeError, UnicodeEncodeError) as error:
        if "surrogate" not in str(error):
            raise
        raise InvalidRequest(
            f"id: {half_a_pair(getattr(error, 'object', 'an id'))}", "invalid_input"
        ) from None


def read_reply(model: type[_M], document: object) -> _M:
    try:
        return model.parse(document)
    except InvalidInput as error:
        raise ServiceError(f"the reply is not a {model.__name__}: {error}", "bad_reply") from None


def read_body(status: int, content: bytes, content_type: str) -> Any:
    """Decode the body of an HTTP reply. If the reply is an error, raise it as a `ClientError`."""
    if not 200 <= status < 300:
        raise refusal(status, content)
    try:
        return decode(content, content_type) if content else None
    except InvalidInput as error:
        raise ServiceError(f"the reply cannot be read: {error}", "bad_reply", status) from None


def read_frame(data: bytes, media_type: str) -> Any:
    """Decode a reply from the stream or the lane. If the reply is an error, raise it as a `ClientError`."""
    document = read_body(200, data, media_type)
    if isinstance(document, dict) and "status" in document:
        raise error_of(read_reply(wire.Problem, document))
    return document


def refusal(status: int, content: bytes) -> ClientError:
    try:
        return error_of(wire.Problem.parse(decode(content, JSON)))
    except InvalidInput:  # The body is not the service's. It may be a proxy's error page.
        detail = f"HTTP {status}: {content[:200].decode(errors='replace')}"
        return error_of(wire.Problem(title="", status=status, code=f"http_{status}", detail=detail))
