"""A small cell, and a service in this process on a SQLite file."""

import asyncio
from functools import partial

import httpx

from benchmarks.failover import CARRIER
from slotwise import wire
from slotwise.api.app import Application
from slotwise.runtime.service import Service
from slotwise.runtime.settings import Settings

REQUEST = wire.CellRequest.parse({"carrier": CARRIER, "policy": "round_robin", "users": [{"id": "a"}]})


def spec(cell_id="c", **changes):
    return wire.Cell.of(cell_id, REQUEST, []).model_copy(update=changes)


def write(store, transaction, **arguments):
    return asyncio.run(store.write(partial(transaction, **arguments)))


def serving(path, scenario, **settings):
    """Run `scenario(service, http)` on a service in this process, with no background work."""

    async def run():
        service = Service(Settings.model_construct(store=f"sqlite:///{path}", store_timeout_s=20, **settings))
        transport = httpx.ASGITransport(Application(service))
        try:
            async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as http:
                return await scenario(service, http)
        finally:
            await service.close()

    return asyncio.run(run())
