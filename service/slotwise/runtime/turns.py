"""One change at a time to each thing in the store. Slots take no turn."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic
from weakref import WeakValueDictionary

from slotwise.store.database import Store, unavailable


class Turns:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @asynccontextmanager
    async def at(self, name: str) -> AsyncIterator[None]:
        """If the store fails meanwhile, all who wait are refused at once, not one timeout after another."""
        lock, arrived = self._locks.setdefault(name, asyncio.Lock()), monotonic()
        try:
            async with asyncio.timeout(2 * self._store.timeout_s):
                await lock.acquire()
        except TimeoutError:
            raise unavailable() from None
        try:
            if self._store.failed_at > arrived:
                raise unavailable()
            yield
        finally:
            lock.release()
