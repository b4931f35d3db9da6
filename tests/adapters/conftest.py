import shutil
import subprocess
from pathlib import Path

import pytest

from tests.adapters.c_driver import Driver

SANITIZED = "-g -fsanitize=address,undefined -fno-sanitize-recover=all"
ADAPTERS = Path(__file__).parents[2] / "adapters"


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    """Make a target of adapters/Makefile in a folder of its own, or skip for want of a tool or a header."""

    def make(target, headers, *variables):
        for tool in ("make", "cc", "c++"):
            if not shutil.which(tool):
                pytest.skip(f"{tool} is not installed")
        for header, package in headers.items():
            probe = f"#if !__has_include(<{header}>)\n#error\n#endif\n"
            if subprocess.run(["c++", "-E", "-"], input=probe, capture_output=True, text=True).returncode:
                pytest.skip(f"{package} is not installed")
        folder = tmp_path_factory.mktemp(target)
        subprocess.run(["make", "-s", "-C", ADAPTERS, f"BUILD={folder}", *variables, target], check=True)
        return folder

    return make


@pytest.fixture(scope="session")
def built(build):
    folder = build("c", {"msgpack.h": "libmsgpack-dev"}, f"CFLAGS={SANITIZED}")
    source = Path(__file__).with_name("driver.c")
    flags = [*SANITIZED.split(), "-Wall", "-Wextra", "-Werror", f"-I{ADAPTERS / 'c'}"]
    subprocess.run(
        ["cc", *flags, source, folder / "libslotwise.a", "-lmsgpackc", "-o", folder / "driver"], check=True
    )
    return folder


@pytest.fixture
def drive(built):
    """Each driver must end cleanly, which a sanitizer's finding or a leak would prevent."""
    processes = []

    def start(url, lane, cell, *api_key, max_users=3):
        command = [built / "driver", url.removeprefix("http://"), lane, cell, str(max_users), *api_key]
        processes.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
        return Driver(processes[-1])

    yield start
    for process in processes:
        process.communicate()
    assert [process.returncode for process in processes] == [0] * len(processes)
