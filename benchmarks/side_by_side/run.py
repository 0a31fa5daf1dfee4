"""Measures fitsweep and its peers side by side, and prints the table as Markdown. See docs/performance.md."""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

from problems import PROBLEMS, RESULTS, ROOT
from records import Record
from tables import TOOLS, markdown

HERE = Path(__file__).resolve().parent
PEERS = ROOT / ".venv-peers"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
FITSWEEP_BUDGET = 10.0
# Seconds on the clock after which a measurement has hung. They allow for compiling on a busy machine.
PATIENCE, PATIENCE_PER_BUDGET = 400, 5


def peers_python():
    requirements, installed, python = HERE / "requirements.txt", PEERS / "installed.txt", PEERS / "bin" / "python"
    if not installed.is_file() or installed.read_text() != requirements.read_text():
        notify(f"Installing the peers into {PEERS.name}. AMICI compiles for about five minutes.")
        for command in ([sys.executable, "-m", "venv", PEERS], [python, "-m", "pip", "install", "-qr", requirements]):
            if subprocess.run(command, stdout=sys.stderr).returncode:
                sys.exit("The peers could not be installed. AMICI needs a C++ compiler and Python's headers.")
        installed.write_text(requirements.read_text())
    return python


def run_logged(command, log, budget):
    """What went wrong, or None. The command has a process group of its own, so that its children end with it."""
    with log.open("w") as output:
        environment = os.environ | ONE_THREAD
        process = subprocess.Popen(command, stdout=output, stderr=output, env=environment, process_group=0)
    try:
        failure = "failed" if process.wait(PATIENCE + PATIENCE_PER_BUDGET * budget) else None
    except subprocess.TimeoutExpired:
        failure = "timed out"
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    if failure:
        notify(f"  {failure}: see {log.relative_to(ROOT)}")
    return failure


def fitsweep_command(problem, budget):
    return [sys.executable, HERE / "with_fitsweep.py", problem.name, str(budget)]


def measure(problem, tool, options):
    """False if it could not be measured."""
    notify(f"{problem.name}: {TOOLS[tool]}")
    result = problem.result_file(tool)
    log, budget = (
        result.with_suffix(".log"),
        options.budget * (max(FITSWEEP_BUDGET, problem.budget / 2) if tool == "fitsweep" else problem.budget),
    )
    if tool == "fitsweep":
        command = fitsweep_command(problem, budget)
    else:
        if not problem.starts_file.is_file() and run_logged(fitsweep_command(problem, 0), log, 0):
            return False
        command = [peers_python(), HERE / "measure_peer.py", tool, problem.name, str(budget), options.settings]
    result.unlink(missing_ok=True)
    failure = run_logged(command, log, budget)
    if failure and not result.is_file():
        Record.begin(problem.name, tool, failure=failure).save()
    return not (failure or Record.read(problem.name, tool).failure)


def notify(message):
    print(message, file=sys.stderr, flush=True)


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tools", nargs="*", choices=TOOLS, default=list(TOOLS), help="the others' rows come from saved results"
    )
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--budget", type=float, default=1.0, help="a factor on every CPU budget")
    parser.add_argument("--settings", default="{}", help="JSON that overrides a peer's settings, to try others")
    options = parser.parse_args()
    if not options.budget > 0:
        parser.error("--budget must be above 0.")
    return options


def main():
    options = parse_options()
    RESULTS.mkdir(parents=True, exist_ok=True)
    problems = [name for name in options.problems if PROBLEMS[name].is_available]
    if skipped := [name for name in options.problems if name not in problems]:
        notify(f"Skipping {', '.join(skipped)}: FITSWEEP_REFERENCE_DATA names no folder with their PEtab files.")
    measured = [measure(PROBLEMS[name], tool, options) for name in problems for tool in TOOLS if tool in options.tools]
    print(markdown(problems))
    return 0 if all(measured) else 1


if __name__ == "__main__":
    sys.exit(main())
