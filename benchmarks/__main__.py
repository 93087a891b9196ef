"""Print each kernel beside its twin and its peers, as Markdown: `python -m benchmarks [AREA ...]`."""

import argparse
import importlib
import os
import platform
from pathlib import Path

# Before NumPy loads, so that every rival also runs on one thread.
for variable in (
    "HEDGEROW_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
):
    os.environ[variable] = "1"

from benchmarks import table  # noqa: E402
from hedgerow.cyext import INSTRUCTION_SET  # noqa: E402

AREAS = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))


def processor():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return names[0].partition(":")[2].strip() if names else platform.machine()


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"any of: {', '.join(AREAS)}")
    parser.add_argument("--publish", action="store_true", help="also write the tables to docs/benchmarks.md")
    options = parser.parse_args()
    areas = options.areas or AREAS
    if unknown := set(areas) - set(AREAS):
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}; choose from {', '.join(AREAS)}")
    machine = f"{processor()}, {os.cpu_count()} cores"
    print(f"{machine}, {INSTRUCTION_SET} kernels, Python {platform.python_version()}.")
    for area in areas:
        print()
        lines = []
        for line in table.section(area, importlib.import_module(f"benchmarks.bench_{area}")):
            print(line, flush=True)
            lines.append(line)
        if options.publish:
            table.publish(area, lines)


if __name__ == "__main__":
    main()
