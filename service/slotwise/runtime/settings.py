"""The service's settings. Each is also an environment variable: SLOTWISE_ and its name in capitals."""

import ipaddress
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from slotwise.errors import InvalidInput
from slotwise.recordings.file import LEAST_BYTES, USUAL_BYTES
from slotwise.wire.lane import parse_address
from slotwise.wire.limits import Limits


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(
        env_prefix="SLOTWISE_", env_ignore_empty=True, use_attribute_docstrings=True
    )

    host: str = "127.0.0.1"
    """The address to listen on. Any but loopback needs an API key or --allow-no-key."""
    port: int = Field(8000, ge=0, le=65535)
    """The port to listen on."""
    lane: str | None = None
    """Also serve slots on a plain socket, the quickest way: HOST:PORT or unix:PATH."""
    spin: bool = False
    """Poll rather than sleep while slots flow on the lane. It takes a whole core for that long."""
    lane_timeout_s: float = Field(10.0, ge=0.05, le=3600)
    """How long the lane waits for a first frame, for the rest of any frame, or for replies to be read."""
    store: str = Field("sqlite:///slotwise.db", repr=False)
    """The database's URL: SQLite or PostgreSQL. Give one with a password as SLOTWISE_STORE."""
    store_timeout_s: float = Field(2.0, ge=0.1, le=60)
    """How long a request waits for the store before it gets 503."""
    checkpoint_s: float = Field(5.0, ge=0.05, le=3600)
    """How often windows and prices are saved: about what a crash loses of them."""
    tables: Path | None = None
    """A folder of tables to load at start."""
    record: Path | None = None
    """A folder in which to record every cell, for `slotwise-bs replay`."""
    record_bytes: int = Field(USUAL_BYTES, ge=LEAST_BYTES)
    """The most that one cell's recording may take. The newest part is kept."""
    policy: str | None = None
    """Policies of your own to add, each as FILE.py:Class, with commas between. The files are run at start."""
    build_timeout_s: float = Field(3600.0, gt=0, le=1e7)
    """How long a table build may run before it is stopped as failed."""
    api_key: SecretStr | None = None
    """The key with full access. Prefer SLOTWISE_API_KEY, since other users can see a command line."""
    read_key: SecretStr | None = None
    """A key that can only read."""
    allow_no_key: bool = False
    """Serve any address and host name with no API key."""
    tls_cert: Path | None = None
    """A PEM certificate chain, to serve HTTPS and WSS."""
    tls_key: Path | None = None
    """The certificate's private key, if it is not in the same file."""
    tls_client_ca: Path | None = None
    """Require client certificates signed by these authorities."""
    solvers: PositiveInt = 2
    """How many threads run slow cells' slots, how many run other solves, and how many processes heavy ones."""
    labelled_cells: NonNegativeInt = 64
    """The most cells whose BLER, lateness and slices are in /metrics, under their ids."""
    labelled_users: NonNegativeInt = 256
    """The most users whose BLER, MCS and lateness are in /metrics, under their ids."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe log lines to write."""

    @classmethod
    def load(cls, **given: Any) -> Self:
        """The environment, overridden by `given`. Errors name the setting and never repeat its value."""
        try:
            settings = cls(**given)
        except ValidationError as error:
            findings = (f"SLOTWISE_{str(each['loc'][0]).upper()}: {each['msg']}" for each in error.errors())
            raise InvalidInput("; ".join(findings)) from None
        if settings.read_key and not settings.api_key:
            raise InvalidInput("a read-only key needs a full key beside it: set SLOTWISE_API_KEY")
        if (settings.tls_key or settings.tls_client_ca) and not settings.tls_cert:
            raise InvalidInput("--tls-key and --tls-client-ca need --tls-cert")
        if "record_bytes" in settings.model_fields_set and settings.record is None:
            raise InvalidInput("--record-bytes needs --record")
        settings._check_lane()
        return settings

    def _check_lane(self) -> None:
        if self.lane is None:
            if self.spin:
                raise InvalidInput("--spin polls the lane, and needs --lane")
        elif isinstance(parse_address(self.lane), str) and self.tls_client_ca:
            raise InvalidInput("a Unix lane cannot check the certificates of --tls-client-ca: use HOST:PORT")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
