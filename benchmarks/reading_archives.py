"""Time and memory of `show` and `query` as an archive grows tenfold. `show` has to do its analysis afresh."""

import os
import shutil
import subprocess
import sys
import tempfile
import time

from peers import CONFIGS

# A flat valley, where no two fits end at the same point: the hardest case for grouping them.
VALLEY = ["model.outputs.rate=Vm*c*conc/(K + conc)", "parameters.c={bounds: [0.1, 10]}"]


def measure(*arguments):
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "fitsweep", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return f"{time.perf_counter() - began:5.1f} s, {usage.ru_maxrss / 1024:4.0f} MB"


def main():
    with tempfile.TemporaryDirectory() as folder:
        for starts in (10_000, 100_000, 1_000_000):
            archive, settings = (
                f"{folder}/{starts}.zarr",
                [f"--set={one}" for one in (*VALLEY, f"sweep.starts={starts}")],
            )
            measure("run", CONFIGS / "puromycin" / "sweep.yaml", "-o", archive, *settings)
            shutil.rmtree(f"{archive}/analysis")
            top = measure("query", archive, "--top", 10, "--where", "Vm > 50")
            print(f"{starts:>9,} fits   show {measure('show', archive)}   query --top 10 {top}", flush=True)


if __name__ == "__main__":
    main()
