"""How long whole commands take: the very first run, a later one, and --help."""

import os
import subprocess
import sys
import tempfile
import time

from peers import CONFIGS


def seconds(folder, *arguments):
    began = time.perf_counter()
    environment = {**os.environ, "FITSWEEP_CACHE": f"{folder}/cache"}
    command = [sys.executable, "-m", "fitsweep", *map(str, arguments)]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    tracer, nonlinear = (("run", CONFIGS / name / "sweep.yaml", "--overwrite") for name in ("tracer", "nonlinear"))
    with tempfile.TemporaryDirectory() as folder:
        print(f"tracer, compiling the kernels  {seconds(folder, *tracer):5.1f} s")
        for title, arguments in (("tracer", tracer), ("nonlinear", nonlinear), ("--help", ["--help"])):
            print(f"{title:30} {min(seconds(folder, *arguments) for _ in range(3)):5.2f} s (least of 3)")


if __name__ == "__main__":
    main()
