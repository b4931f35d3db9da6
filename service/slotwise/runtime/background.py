"""Background tasks of the event loop."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from slotwise.errors import Unavailable

_log = logging.getLogger(__name__)
_Work = Callable[[], Awaitable[object]]


class Background:
    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[None]] = set()

    def once(self, work: _Work) -> asyncio.Task[None]:
        task = asyncio.create_task(_attempt(work))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def repeat(self, work: _Work, pause_s: float) -> None:
        """A failure does not end the repetition, so the work resumes when the store is back."""

        async def for_ever() -> None:
            while True:
                await _attempt(work)
                await asyncio.sleep(pause_s)

        self.once(for_ever)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


async def _attempt(work: _Work) -> None:
    try:
        await work()
    except Unavailable:
        pass  # The store logs its own failures.
    except Exception:
        _log.exception("background work failed")
