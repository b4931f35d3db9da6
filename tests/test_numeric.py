import os
import shutil
import subprocess
import sys
from pathlib import Path

from slotwise import numeric

HEAD = "from slotwise.numeric import compiled\n"


def test_a_cached_function_follows_a_change_to_its_callee_in_another_file(tmp_path):
    package = tmp_path / "slotwise"
    package.mkdir()
    shutil.copy(Path(numeric.__file__), package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(
        f"{HEAD}from slotwise.callee import inner\nouter = compiled(lambda: inner())"
    )
    script = "from slotwise.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
    printed = []
    for value in (1, 1, 20):
        (package / "callee.py").write_text(f"{HEAD}inner = compiled(lambda: {value})")
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        printed.append(subprocess.check_output([sys.executable, "-c", script], env=environment, text=True))
    assert printed == ["1 0\n", "1 1\n", "20 0\n"]


def test_a_fresh_checkout_finds_its_cache_and_a_read_only_one_runs_without(tmp_path):
    package = tmp_path / "slotwise"
    package.mkdir()
    shutil.copy(Path(numeric.__file__), package)
    (package / "__init__.py").touch()
    (package / "one.py").write_text(f"{HEAD}one = compiled(lambda: 1)")
    script = "from slotwise.one import one; print(one(), sum(one.stats.cache_hits.values()))"
    # No folder can be made under a file, whoever runs the test.
    nowhere = str(package / "one.py" / "home")
    environment = {"PYTHONPATH": str(tmp_path), "HOME": nowhere, "XDG_CACHE_HOME": nowhere}

    def run():
        return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)

    run()
    os.utime(package / "one.py", (0, 0))
    assert run() == "1 1\n"
    shutil.rmtree(package / "__pycache__")
    (package / "__pycache__").touch()
    assert run() == "1 0\n"
