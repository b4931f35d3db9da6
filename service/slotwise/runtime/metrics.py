"""The process's Prometheus metrics. No label here is an id: those are in `figures`."""

import asyncio
from collections.abc import Callable
from functools import cache

from prometheus_client import Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

_SLOT_BUCKETS_S = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.1, 1)


class Metrics:
    def __init__(self) -> None:
        requests = Counter("slotwise_requests", "HTTP requests", ["route", "status"], registry=None)
        self._histogram = slots = Histogram(
            "slotwise_slot_seconds",
            "From a decoded slot to its allocation, through any door",
            ["policy"],
            buckets=_SLOT_BUCKETS_S,
            registry=None,
        )
        late = Counter("slotwise_late_slots", "Slots that took over their slot_s", ["policy"], registry=None)
        self._refusals = Counter(
            "slotwise_slots_refused", "Frames refused on a stream or a lane", ["door", "code"], registry=None
        )
        self._collectors: list[Collector] = [
            ProcessCollector(registry=None),
            requests,
            slots,
            late,
            self._refusals,
        ]
        # Looking a label set up costs more than counting in it.
        self._requests, self._slots, self._late = (
            cache(requests.labels),
            cache(slots.labels),
            cache(late.labels),
        )

    def request_answered(self, route: str, status: int) -> None:
        self._requests(route, status).inc()

    def slot_served(self, policy: str, seconds: float) -> None:
        self._slots(policy).observe(seconds)

    def slot_late(self, policy: str) -> None:
        self._late(policy).inc()

    def slot_refused(self, door: str, code: str) -> None:
        self._refusals.labels(door, code).inc()

    def slot_counts(self) -> list[tuple[str, float]]:
        """For each of the histogram's edges in seconds, the slots of any policy that took no longer."""
        counts: dict[str, float] = {}
        for family in self._histogram.collect():
            for sample in family.samples:
                if edge := sample.labels.get("le"):
                    counts[edge] = counts.get(edge, 0) + sample.value
        return list(counts.items())

    def watch(self, name: str, description: str, read: Callable[[], float]) -> None:
        gauge = Gauge(f"slotwise_{name}", description, registry=None)
        gauge.set_function(read)
        self._collectors.append(gauge)

    async def render(self) -> bytes:
        """A metric at a time, with slots going first between them."""
        parts = []
        for collector in self._collectors:
            await asyncio.sleep(0)
            parts.append(generate_latest(collector))
        return b"".join(parts)
