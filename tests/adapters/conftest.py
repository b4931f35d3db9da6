import shutil
import subprocess
from pathlib import Path

import pytest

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
