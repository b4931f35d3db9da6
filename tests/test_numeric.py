import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import caching

import slotwise
import slotwise_client
from slotwise import compile_cache, numeric

HEAD = "from slotwise.numeric import compiled\n"


def test_a_cached_function_follows_a_change_to_its_callee_in_another_file(tmp_path):
    package = tmp_path / "slotwise"
    package.mkdir()
    for module in (numeric, compile_cache):
        shutil.copy(module.__file__, package)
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
    for module in (numeric, compile_cache):
        shutil.copy(module.__file__, package)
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


def test_a_cache_that_is_torn_or_names_a_type_that_has_moved_is_compiled_anew(tmp_path):
    package = tmp_path / "slotwise"
    package.mkdir()
    for module in (numeric, compile_cache):
        shutil.copy(module.__file__, package)
    (package / "__init__.py").touch()
    script = "from slotwise.first import *; print(first(Pair(1, 2)), sum(first.stats.cache_hits.values()))"

    def run():
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)

    for home in ("old", "new"):
        (package / f"{home}.py").write_text(
            "import collections\nPair = collections.namedtuple('Pair', 'a b')"
        )
        (package / "first.py").write_text(
            f"{HEAD}from slotwise.{home} import Pair\nfirst = compiled(lambda pair: pair.a)"
        )
        assert run() == "1 0\n"
        (package / "old.py").unlink(missing_ok=True)
    for pattern in ("*.nbi", "*.nbc"):
        next((package / "__pycache__").glob(pattern)).write_bytes(b"")
        assert run() == "1 0\n"
    assert run() == "1 1\n"


def test_a_numba_whose_cache_has_changed_gets_a_warning_and_no_cache(monkeypatch):
    def one():
        return 1

    one.__module__ = "slotwise.example"
    monkeypatch.setattr(caching.IndexDataCacheFile, "__init__", lambda *_, **__: None)
    with pytest.warns(RuntimeWarning, match="every process compiles anew"):
        kernel = numeric.compiled(one)
    assert kernel() == 1 and kernel.stats.cache_path is None


def test_a_module_with_kernels_imports_only_other_such_modules_and_constants():
    """Any other import would recompile its kernels whenever that module, or one that it imports, is edited."""
    imports, with_kernels = {}, set()
    for folder in (Path(package.__file__).parent for package in (slotwise, slotwise_client)):
        for path in folder.rglob("*.py"):
            name = ".".join(path.relative_to(folder.parent).with_suffix("").parts)
            found = [node for node in ast.parse(path.read_bytes()).body if isinstance(node, ast.ImportFrom)]
            imports[name] = {node.module for node in found if node.module.startswith("slotwise")}
            imports[name].discard("slotwise.numeric")
            names = {each.name for node in found if node.module == "slotwise.numeric" for each in node.names}
            if names & {"compiled", "vectorised", "inner", "inlined"}:
                with_kernels.add(name)
    constants = {name for name, modules in imports.items() if not modules}
    assert with_kernels
    for name in with_kernels:
        assert imports[name] <= with_kernels | constants, name
