"""Runs the benchmarks, checks that peers and product agree, and writes the tables and plots of docs/performance.md."""

from __future__ import annotations

import argparse
import importlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import DOCS, Context

SECTIONS = {
    "long-local": "long_logs.local",
    "long-tenfold": "long_logs.tenfold",
    "long-spark": "long_logs.spark",
    "local": "against_peers.local",
    "spark": "against_peers.spark",
    "fan-in": "fan_in.fan_in",
    "rings": "paths.rings",
    "rings-spark": "paths.rings_on_spark",
    "arrivals": "paths.arrivals",
    "sweeps": "sweeps.sweeps",
    "shapes": "shapes.shapes",
    "algorithms": "states.algorithms",
    "snapshots": "states.snapshots",
    "increment": "scheduled.section",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all if none is given")
    parser.add_argument("--data", type=Path, help="a folder with email/ and CollegeMsg.txt; else look-alikes are made")
    parser.add_argument("--peers", type=Path, help="a Python file with the nine constraints as SQL, in QUERIES")
    parser.add_argument("--scale", type=float, default=1, help="shrinks the generated graphs, for a trial run")
    parser.add_argument("--dry", action="store_true", help="print the tables, and leave the docs alone")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(sorted(unknown))}")

    if len(arguments.sections) != 1:  # a process each, so that no JVM or cache outlives its section
        flags = [each for each in sys.argv[1:] if each not in SECTIONS]
        for name in arguments.sections or SECTIONS:
            subprocess.run([sys.executable, "-m", "benchmarks", name, *flags], check=True)
        return

    (name,) = arguments.sections
    module, function = SECTIONS[name].split(".")
    write = not arguments.dry and arguments.scale == 1
    with tempfile.TemporaryDirectory(prefix="timedmotif-benchmark-") as scratch:
        context = Context(
            Path(scratch),
            arguments.data,
            arguments.peers,
            arguments.scale,
            DOCS if write else Path(scratch),
        )
        text = getattr(importlib.import_module(f"benchmarks.{module}"), function)(context)
    print(text, flush=True)
    if write:
        page = DOCS / "performance.md"
        block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        page.write_text(block.sub(lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
