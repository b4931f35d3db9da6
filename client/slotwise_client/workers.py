"""Runs independent drops on every core, or on a Dask cluster, and shows how far they are."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, TypeVar

import joblib
from rich.console import Console
from rich.markup import escape
from rich.progress import track

from slotwise_client.extras import require
from slotwise_client.sdk.errors import Unreachable

_T = TypeVar("_T")


@contextmanager
def in_parallel(
    function: Callable[..., _T], cases: Iterable[tuple[Any, ...]], jobs: int, scheduler: str | None
) -> Iterator[Iterator[_T]]:
    """Start `function(*case)` for each case, and yield an iterator over the results in the order of their arrival.

    `scheduler` is the address of a Dask scheduler. Without one, `jobs` processes run here: −1 is one for each core.
    """
    if scheduler is None:
        calls = (joblib.delayed(function)(*case) for case in cases)
        with closing(joblib.Parallel(jobs, return_as="generator_unordered")(calls)) as results:
            yield results
        return
    require("distributed", "dask", "A Dask cluster")
    import distributed

    try:
        cluster = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Unreachable(f"no Dask scheduler at {scheduler}: {error}", "not_connected") from None
    with cluster:
        futures = [cluster.submit(function, *case, pure=False) for case in cases]
        yield (future.result() for future in distributed.as_completed(futures, loop=cluster.loop))


def with_progress(drops: Iterator[_T], name: str, total: int, *, lines: bool = True) -> Iterator[_T]:
    """Show a progress bar on a terminal.

    In a notebook, and anywhere else if `lines`, print a line at each quarter of the drops.
    """
    console = Console(stderr=True)
    if console.is_terminal:
        yield from track(drops, escape(name), total, console=console, transient=True)
        return
    for done, drop in enumerate(drops, start=1):
        yield drop
        if (lines or console.is_jupyter) and 4 * done // total > 4 * (done - 1) // total:
            console.print(f"{name}: {done} of {total} drops", markup=False, highlight=False)
