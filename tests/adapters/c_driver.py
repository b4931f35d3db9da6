"""Commanding driver.c from a test."""

import json
from typing import NamedTuple

OK, LATE, UNREACHABLE, REFUSED = range(4)
LONG_US, SHORT_US = 60_000_000, 20_000


class Outcome(NamedTuple):
    status: int
    code: str
    detail: str
    allocations: int
    grants: list
    drop: list


class Driver:
    def __init__(self, process):
        self.process = process

    def start(self, line):
        print(line, file=self.process.stdin, flush=True)

    def finish(self):
        status, code, detail, allocations, *lists = self.process.stdout.readline().split("\t")
        return Outcome(int(status), code, detail, int(allocations), *map(json.loads, lists))

    def __call__(self, line):
        self.start(line)
        return self.finish()
