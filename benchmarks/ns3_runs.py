"""Building and running the ns-3 example, for the benchmarks that use it."""

import argparse
import hashlib
import json
import subprocess
import sys
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from slotwise_client import local_server

ROOT = Path(__file__).parents[1]
SCENARIO = [ROOT / "adapters/ns3" / name for name in ("example.cc", "fading-trace.cc", "udp-flow.cc")]
AVERAGED_MS = 99
"""The time constant of the average rate in ns-3's Pf, Pss and Cqa. No attribute sets it, so Slotwise takes it."""
Counted = dict[str, list[float]]
"""What the example prints: a value for each user, by the figure's name."""


@dataclass(frozen=True)
class Ns3Scheduler:
    type: str
    attributes: Mapping[str, object] = field(default_factory=dict)
    options: Sequence[str] = ()
    """Of the example, in each of its runs."""

    def run(self, seed: int, options: Sequence[str]) -> Counted:
        """A rival's runs are kept on disk, by scenario, settings and seed."""
        name = f"ns3::{self.type}FfMacScheduler"
        arguments = [f"--scheduler={name}", f"--seed={seed}", *self.options, *options]
        arguments += [f"--{name}::{key}={value}" for key, value in self.attributes.items()]
        if self.type == "Slotwise":
            arguments.append(f"--{name}::Cell={uuid.uuid4().hex}")
            return _simulate(arguments, may_fall_back="Timeout" in self.attributes)
        key = hashlib.sha256(repr((arguments, [path.read_bytes() for path in SCENARIO])).encode())
        kept = ROOT / "out/ns3-rivals" / key.hexdigest()
        if not kept.exists():
            kept.parent.mkdir(exist_ok=True)
            kept.write_text(json.dumps(_simulate(arguments)))
        return json.loads(kept.read_text())


def _simulate(arguments: Sequence[str], may_fall_back: bool = False) -> Counted:
    done = subprocess.run([ROOT / "out/adapters/ns3-example", *arguments], capture_output=True, text=True)
    if done.returncode or ("fallback" in done.stderr and not may_fall_back):
        raise SystemExit(f"ns3-example {' '.join(arguments)}\n{done.stderr}")
    return json.loads(done.stdout)


@contextmanager
def serving() -> Iterator[dict[str, object]]:
    """Build the example and start a service. Gives the attributes with which the scheduler finds it."""
    subprocess.run(["make", "-s", "-j2", "-C", ROOT / "adapters", "ns3"], stdout=sys.stderr, check=True)
    with local_server(lane="127.0.0.1:0") as server:
        yield {"Http": server.url.removeprefix("http://"), "Lane": server.lane}


def parse_options(description: str) -> argparse.Namespace:
    """`seeds` is a range."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=1, help="the first seed")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--seeds", type=int, default=6, help="how many")
    size.add_argument("--quick", action="store_const", const=1, dest="seeds", help="one seed")
    parser.add_argument("--json", action="store_true", help="print one object rather than a table")
    parser.add_argument("--jobs", type=int, default=-1, help="simulations at once; by default one a core")
    options = parser.parse_args()
    if options.seeds < 1 or options.seed < 0:
        parser.error("expected at least one seed, and none below 0")
    options.seeds = range(options.seed, options.seed + options.seeds)
    return options
