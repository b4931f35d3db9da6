"""Prometheus metrics. Labels are route templates, statuses and policy names, never a cell's or a user's id."""

from collections.abc import Callable
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

_SLOT_BUCKETS_S = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.1, 1)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        requests = Counter("slotwise_requests", "HTTP requests", ["route", "status"], registry=registry)
        slots = Histogram(
            "slotwise_slot_seconds",
            "From a decoded slot to its allocation, through any door",
            ["policy"],
            buckets=_SLOT_BUCKETS_S,
            registry=registry,
        )
        self._refusals = Counter(
            "slotwise_slots_refused",
            "Frames refused on a stream or a lane",
            ["door", "code"],
            registry=registry,
        )
        # Looking a label set up costs more than counting in it.
        self._requests, self._slots = cache(requests.labels), cache(slots.labels)

    def request_answered(self, route: str, status: int) -> None:
        self._requests(route, status).inc()

    def slot_served(self, policy: str, seconds: float) -> None:
        self._slots(policy).observe(seconds)

    def slot_refused(self, door: str, code: str) -> None:
        self._refusals.labels(door, code).inc()

    def watch(self, name: str, description: str, read: Callable[[], float]) -> None:
        Gauge(f"slotwise_{name}", description, registry=self._registry).set_function(read)

    def render(self) -> bytes:
        return generate_latest(self._registry)
