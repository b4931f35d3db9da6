import json
import subprocess
import sys

import pytest

from slotwise_client import InvalidRequest
from slotwise_client.emulator.load import Load, most_cells, run_load
from slotwise_client.emulator.scenario import load_scenario


def plan(url="", **changes):
    fields = {
        "policy": "adaptive",
        "cells": 3,
        "seconds": 0.5,
        "interval_s": 0.1,
        "processes": 2,
        "stream": True,
    }
    return Load(url, load_scenario("nr-100mhz"), **fields | changes)


@pytest.mark.parametrize("way", ["--http", "--processes 2 --lane {lane}"])
def test_the_command_sends_every_slot_from_several_processes_and_leaves_no_cell(server, client, way):
    before = {cell.id for cell in client.cells()}
    flags = f"load --url {server.url} --cells 3 --users 5 --seconds 1 --interval-s 0.2 --json "
    flags += way.format(lane=server.lane)
    printed = subprocess.run(
        [sys.executable, "-m", "slotwise_client", *flags.split()], capture_output=True, check=True
    )
    result = json.loads(printed.stdout)
    assert (result["due"], result["answered"], result["errors"]) == (15, 15, {})
    assert 0 < result["latency_ms"]["p50"] <= result["latency_ms"]["p99"]
    assert {cell.id for cell in client.cells()} == before


@pytest.mark.parametrize("on_lane", [False, True])
def test_a_late_reply_counts_from_when_it_was_due_and_unsent_slots_count_as_missed(server, on_lane):
    result = run_load(
        plan(server.url, cells=1, seconds=0.2, interval_s=1e-6, lane=server.lane if on_lane else None)
    )
    assert 0 < result.answered < result.due == result.missed
    assert result.latency_ms["max"] > 1000


def test_a_refused_set_up_ends_the_run_with_its_reason(server):
    with pytest.raises(InvalidRequest, match="proportional_fair"):
        run_load(plan(server.url, policy="fastest"))


@pytest.mark.parametrize("limit", [0, 1, 5, 8, 19, 20, 99])
def test_the_search_finds_the_last_count_that_is_sustained(limit):
    assert most_cells(plan(cells=20), lambda load: load.cells <= limit) == min(limit, 20)
