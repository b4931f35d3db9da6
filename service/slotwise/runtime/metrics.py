"""The process's Prometheus metrics. Those labelled by a cell's or a user's id are in `figures`."""

import asyncio
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from itertools import accumulate
from math import inf

from prometheus_client import Counter, Gauge, ProcessCollector, generate_latest
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

_SLOT_EDGES_S = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.1, 1, inf)
CHECKPOINT_FAILURES = Counter(
    "slotwise_checkpoint_failures", "Attempts to make a cell's checkpoint that failed", registry=None
)


class _SlotTimes(Collector):
    """A histogram without the Prometheus client's locks, which would slow a slot. Only the loop uses it."""

    def __init__(self) -> None:
        self.by_policy: dict[str, list[float]] = defaultdict(lambda: [0.0] * (len(_SLOT_EDGES_S) + 1))
        """A count for each edge, and then the sum of the times."""

    def collect(self) -> Iterator[HistogramMetricFamily]:
        about = "From a decoded slot to its allocation, through any transport"
        family = HistogramMetricFamily("slotwise_slot_seconds", about, labels=["policy"])
        for policy, (*counts, total_s) in self.by_policy.items():
            family.add_metric([policy], _buckets(counts), total_s)
        yield family


def _buckets(counts: list[float]) -> list[tuple[str, float]]:
    return list(zip(map(floatToGoString, _SLOT_EDGES_S), accumulate(counts), strict=False))


class Metrics:
    def __init__(self) -> None:
        requests = Counter("slotwise_requests", "HTTP requests", ["route", "status"], registry=None)
        self._times = _SlotTimes()
        late = Counter("slotwise_late_slots", "Slots that took over their slot_s", ["policy"], registry=None)
        self._refusals = Counter(
            "slotwise_slots_refused", "Frames refused on a stream or a lane", ["door", "code"], registry=None
        )
        self._collectors: list[Collector] = [
            ProcessCollector(registry=None),
            requests,
            self._times,
            late,
            self._refusals,
            CHECKPOINT_FAILURES,
        ]
        # Looking a label set up costs more than counting in it.
        self._requests, self._late = cache(requests.labels), cache(late.labels)

    def request_answered(self, route: str, status: int) -> None:
        self._requests(route, status).inc()

    def slot_served(self, policy: str, seconds: float) -> None:
        tally = self._times.by_policy[policy]
        tally[bisect_left(_SLOT_EDGES_S, seconds)] += 1
        tally[-1] += seconds

    def slot_late(self, policy: str) -> None:
        self._late(policy).inc()

    def slot_refused(self, transport: str, code: str) -> None:
        self._refusals.labels(transport, code).inc()

    def slot_counts(self) -> list[tuple[str, float]]:
        """For each of the histogram's edges in seconds, the slots of any policy that took no longer."""
        return _buckets([sum(counts) for counts in zip(*self._times.by_policy.values(), strict=True)])

    def watch(self, name: str, description: str, read: Callable[[], float]) -> None:
        gauge = Gauge(f"slotwise_{name}", description, registry=None)
        gauge.set_function(read)
        self._collectors.append(gauge)

    async def render(self) -> bytes:
        """Render one metric at a time, and let waiting slots run between them."""
        parts = []
        for collector in self._collectors:
            await asyncio.sleep(0)
            parts.append(generate_latest(collector))
        return b"".join(parts)
