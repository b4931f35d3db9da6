import csv

import distributed
import numpy as np
import pytest

from slotwise_client.studies.study import Study


def draws(seed, count):
    return {"values": np.random.default_rng(seed).random(count)}


CASES = [{"seed": seed, "count": 3} for seed in range(6)]
EXPECTED = [{"values": np.random.default_rng(seed).random(3).tolist()} for seed in range(6)]


def test_joblib_and_a_dask_cluster_give_the_same_results(tmp_path):
    assert Study(tmp_path / "joblib", jobs=2).drops("d", draws, CASES) == EXPECTED
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert (
            Study(tmp_path / "dask", scheduler=cluster.scheduler_address).drops("d", draws, CASES) == EXPECTED
        )


def test_an_interrupted_study_runs_only_what_is_missing(tmp_path):
    ran = []

    def drop(seed, count):
        ran.append(seed)
        if len(ran) == 4:
            raise KeyboardInterrupt
        return draws(seed, count)

    with pytest.raises(KeyboardInterrupt):
        Study(tmp_path, jobs=1).drops("d", drop, CASES)
    with (tmp_path / "drops" / "d.jsonl").open("a") as journal:
        journal.write('\n{"half a li')
    assert Study(tmp_path, jobs=1).drops("d", drop, CASES) == EXPECTED
    assert ran == [0, 1, 2, 3, 3, 4, 5]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    Study(tmp_path).table("t", "[bold", [{"name": "=1+1", "value": np.float32(-2)}])
    assert list(csv.reader((tmp_path / "t.csv").read_text().splitlines())) == [
        ["name", "value"],
        ["'=1+1", "-2.0"],
    ]
