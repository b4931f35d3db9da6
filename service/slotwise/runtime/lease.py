"""Whether this replica may trust that the cells in its memory are still its own.

No replica takes a cell without asking until its owner has been silent for `LEASE_S`, and the owner's next
heartbeat reports the loss. So memory can be trusted for `LEASE_S` from the start of each answered heartbeat.

While the store is unreachable, ownership cannot be checked but slots must go on. The replica then trusts its
memory, unless it has been paused for so long that the proxy may have turned to another.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable
from time import monotonic

from slotwise.errors import Unavailable
from slotwise.store import replicas
from slotwise.store.database import Store
from slotwise.store.replicas import LEASE_S, Heartbeat

BEAT_S = 0.2
_BEAT_TIMEOUT_S = 0.5  # With `BEAT_S`, less than the lease, so that a hung store is noticed in time.
_LATE_S = 0.75  # A heartbeat that takes longer than this to fail suggests that this process was paused.
_ALONE_S = 2.0  # How long memory is trusted after a heartbeat that could not reach the store.
_LONG_PAUSE_S = 3.0  # Less than `proxy_read_timeout` in docker/nginx.conf.
_DRAIN_S = 0.5  # How long writes are refused after a long pause.


class Lease:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.until = 0.0 if store.shared else math.inf
        """The `monotonic` time up to which memory can be trusted."""
        self.losses: int | None = None
        """Changes when this replica learns that a cell was taken from it."""
        self._renewed = asyncio.Event()
        self._ran_at = math.inf
        self._woke_at = -math.inf
        self._unconfirmed_since_waking = False

    async def confirm(self) -> None:
        """Return once memory can be trusted, which is at once unless the process has been held up."""
        try:
            while monotonic() >= self.until:
                await asyncio.wait_for(self._renewed.wait(), 2 * LEASE_S)
        except TimeoutError:
            raise Unavailable(
                "this replica was paused, and cannot reach the store to learn which cells are still its own",
                "store_unavailable",
            ) from None

    def check_not_waking(self) -> None:
        """Refuse the writes that queued up during a long pause: the proxy has sent them elsewhere since."""
        now = monotonic()
        if now - self._ran_at > _LONG_PAUSE_S or now - self._woke_at < _DRAIN_S:
            raise Unavailable("this replica has just woken from a pause; try again", "replica_waking")

    async def renew(
        self, learn: Callable[[Heartbeat], None], catch_up: Callable[[], Awaitable[None]]
    ) -> None:
        """One heartbeat. `catch_up` runs before a lease that had run out is trusted again."""
        store, started = self._store, self._note_running()
        try:
            beat = await store.heartbeat(
                lambda connection: replicas.beat(connection, store.replica, self.losses), _BEAT_TIMEOUT_S
            )
        except Unavailable:
            now = self._note_running()
            # A late failure may come from a pause of this process, and need not mean that the store is down.
            if now - started < _LATE_S and not self._unconfirmed_since_waking:
                self._trust(now + _ALONE_S)
            return
        self.losses = beat.losses
        learn(beat)
        if self._note_running() >= self.until:
            await catch_up()
        if self._note_running() < started + LEASE_S:
            self._unconfirmed_since_waking = False
            self._trust(started + LEASE_S)

    def _note_running(self) -> float:
        now = monotonic()
        if now - self._ran_at > _LONG_PAUSE_S:
            self._woke_at, self._unconfirmed_since_waking = now, True
        self._ran_at = now
        return now

    def _trust(self, until: float) -> None:
        self.until = until
        self._renewed.set()
        self._renewed = asyncio.Event()
