"""Refusing the requests that the HTTP parser or the router would take for something else."""

import re
from urllib.parse import unquote_to_bytes

from starlette.types import Scope

from slotwise.api.problems import problem
from slotwise.wire.base import Problem

_SLASH_IN_NAME = re.compile(rb"/v1/(cells|tables)/[^/]*%2[fF]")


def path_refusal(scope: Scope) -> Problem | None:
    """The router sees the path after its escapes are decoded, and in three cases would find the wrong id.

    Its patterns end in `$`, which passes over a final line feed. An escaped slash becomes a separator. All
    bytes that are not UTF-8 become the same replacement character.
    """
    path, raw_path = scope["path"], scope.get("raw_path") or b""
    if "\n" in path:
        expected = "printable ids, without U+000A"
    elif _SLASH_IN_NAME.match(raw_path):
        expected = "a cell's or a table's id without '/'"
    elif "\ufffd" in path and path.encode() != unquote_to_bytes(raw_path):
        expected = "ids in UTF-8"
    else:
        return None
    return problem(
        422, "invalid_input", f"path: expected {expected}, got {raw_path[:200].decode('latin-1')!r}"
    )


def upgrade_refusal(scope: Scope) -> Problem | None:
    """The parser discards the body of a request that offers an upgrade, as `curl --http2` does."""
    headers: dict[bytes, bytes] = dict(scope["headers"])
    if b"upgrade" not in headers:
        return None
    offers = any(name == b"connection" and b"upgrade" in value.lower() for name, value in scope["headers"])
    has_body = b"transfer-encoding" in headers or headers.get(b"content-length", b"").strip(b"0")
    if not (offers and has_body):
        return None
    offer = headers[b"upgrade"].decode("latin-1")
    detail = f"Upgrade: expected none beside a body, got {offer!r}; use plain HTTP/1.1 (curl --http1.1)"
    return problem(400, "unsupported_upgrade", detail)
