"""Write the store that the tests open for the newest schema: python -m tests.store.released.make

Once a schema is released its file never changes, since every later release must open it.
"""

import asyncio
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.failover import TABLE
from slotwise import wire
from slotwise.runtime.service import Service
from slotwise.runtime.settings import Settings
from slotwise.store.migrations import revisions
from slotwise.wire.tables import Table

CELL = {
    "carrier": TABLE["built_from"]["carrier"],
    "policy": {"name": "proportional_fair", "averaging_slots": 10},
    "table": TABLE["id"],
    "window_slots": 4,
    "users": [{"id": 7, "demand_bps": 3e5}, {"id": "zoë", "demand_bps": 3e5}],
}


async def fill(path):
    service = Service(Settings.model_construct(store=f"sqlite:///{path}"))
    await service.tables.put(Table.parse(TABLE))
    await service.cells.put("north", wire.CellRequest.parse(CELL))
    for number, user in enumerate(["7"] * 5 + ["zoë"]):
        slot = {"slot": number, "users": [user], "channel": {"sinr": [3]}}
        await service.serve_slot("north", wire.SlotRequest.parse(slot).resolve())
    await service.close()


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        asyncio.run(fill(Path(folder, "store.db")))
        with closing(sqlite3.connect(Path(folder, "store.db"))) as connection:
            text = "".join(f"{line}\n" for line in connection.iterdump())
    Path(__file__).with_name(f"{revisions()[-1]}.sql").write_text(text, encoding="utf-8")
