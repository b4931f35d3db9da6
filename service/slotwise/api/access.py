"""Who may do what: API keys, and the guards against requests from other sites' web pages."""

import hashlib
import hmac
from urllib.parse import urlsplit

from pydantic import SecretStr
from starlette.types import Scope

from slotwise.api.problems import problem
from slotwise.runtime.settings import Settings, is_loopback
from slotwise.wire.base import Problem


def _digest(key: bytes) -> bytes:
    """Digests are compared in place of keys, so that not even a key's length shows in the time taken."""
    return hashlib.sha256(key).digest()


def _digest_of(key: SecretStr | None) -> bytes:
    return _digest(key.get_secret_value().encode()) if key else b""


class Access:
    def __init__(self, settings: Settings) -> None:
        self._full, self._read = _digest_of(settings.api_key), _digest_of(settings.read_key)
        self._loopback_only = not settings.api_key and not settings.allow_no_key
        self._good_host = b"localhost"

    def refusal(self, scope: Scope) -> Problem | None:
        headers: dict[bytes, bytes] = dict(scope["headers"])
        reads = scope.get("method") in ("GET", "HEAD")  # A stream has no method, and counts as a write.
        host, origin = headers.get(b"host", b"localhost"), headers.get(b"origin")
        if origin is not None and not reads and origin.partition(b"://")[2].lower() != host.lower():
            return problem(403, "cross_origin", "Origin: a page from another origin cannot use this service")
        if self._loopback_only and host != self._good_host:
            # DNS rebinding: a page can point its own name at 127.0.0.1, and so pass the check of its origin.
            if not _names_loopback(host):
                return problem(
                    403, "unknown_host", "Host: with no API key, expected localhost or its address"
                )
            self._good_host = host
        if not self._full or not scope["path"].startswith(("/v1", "/metrics")):
            return None
        scheme, _, bearer = headers.get(b"authorization", b"").partition(b" ")
        given = bearer.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
        return self._key_refusal(given, reads, "as `Authorization: Bearer KEY` or `X-API-Key`")

    def lane_refusal(self, key: str | None) -> Problem | None:
        """A web page cannot connect to the lane, so only the key is checked."""
        return self._key_refusal((key or "").encode(), False, "as `api_key`") if self._full else None

    def _key_refusal(self, key: bytes, reads: bool, place: str) -> Problem | None:
        given = _digest(key)
        is_full, is_read = hmac.compare_digest(given, self._full), hmac.compare_digest(given, self._read)
        if is_full or (is_read and reads):
            return None
        if is_read:
            return problem(403, "read_only_key", "this key can only read")
        return problem(401, "unauthorized", f"expected an API key {place}")


def _names_loopback(host: bytes) -> bool:
    try:
        return is_loopback(urlsplit("//" + host.decode("latin-1")).hostname or "")
    except ValueError:
        return False
