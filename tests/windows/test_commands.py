"""Whole commands in processes of their own, with real workers, on whatever system this is.

Their folder has spaces and accents in its name, and their output goes to pipes, which on Windows are not UTF-8.
"""

import functools
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest
from pytest import approx

import fitsweep
from fitsweep.native.cache import read_kernel
from fitsweep.status import Status

FITSWEEP = [sys.executable, "-m", "fitsweep"]
# Only a command that hangs takes this long.
PATIENCE = 900

X, Y = [1, 2, 3, 4], [2.1, 3.9, 6.2, 7.8]
SLOPE = np.dot(X, Y) / np.dot(X, X)
LINE = """
model: {python: "model.py:line"}
data: {measurements: données.csv}
parameters: {slope: {bounds: [0.1, 10]}}
sweep: {starts: 400, values: {fatal: [0]}}
"""
MODEL = """
import os, time

def line(x, slope, fatal):
    from scipy import integrate  # loads libraries while the worker is watching its parent
    if "FITSWEEP_SUPERVISED" in os.environ:
        if fatal:
            print("\\N{GREEK SMALL LETTER OMEGA}", flush=True)
            os.abort()
        if os.path.exists("slowly"):
            time.sleep(0.2)
    return {"y": slope * x}
"""
# Presses Ctrl-C in a console that it shares with only the command, once a line comes on its input.
CONSOLE = """
import os, signal, subprocess, sys, ctypes
ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # in case this was started with Ctrl-C ignored
signal.signal(signal.SIGINT, lambda *_: None)
command = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, stdout=sys.stdout, stderr=sys.stderr)
sys.stdin.readline()
os.kill(0, signal.CTRL_C_EVENT)
sys.exit(command.wait())
"""
# Runs a command in a console with the code page of DOS, and prints what is then on the screen.
SCREEN = """
import ctypes, msvcrt, os, subprocess, sys
kernel32 = ctypes.windll.kernel32
kernel32.SetConsoleOutputCP(437)
screen = os.open("CONOUT$", os.O_RDWR)
status = subprocess.call(sys.argv[1:], stdin=subprocess.DEVNULL, stdout=screen, stderr=screen)
handle, text, length = msvcrt.get_osfhandle(screen), ctypes.create_unicode_buffer(20_000), ctypes.c_ulong()
kernel32.ReadConsoleOutputCharacterW(ctypes.c_void_p(handle), text, len(text) - 1, 0, ctypes.byref(length))
sys.stdout.buffer.write(text[: length.value].encode())
sys.exit(status)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "mes données α").mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def line(folder):
    (folder / "line.yaml").write_text(LINE, "utf-8")
    (folder / "model.py").write_text(MODEL)
    (folder / "données.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y)))
    return ["run", "line.yaml", "-o", "line.zarr", "--workers", "2"]


def command(*arguments, **environment):
    done = subprocess.run(
        [*FITSWEEP, *map(str, arguments)],
        input=b"",
        capture_output=True,
        timeout=PATIENCE,
        env=os.environ | environment,
    )
    assert done.returncode == 0 and b"Traceback" not in done.stderr, done.stderr.decode(errors="replace")
    return done.stdout


def on_an_old_console(*arguments):
    """What a command shows on a console that is not UTF-8."""
    if sys.platform == "win32":
        in_console = [sys.executable, "-c", SCREEN, *FITSWEEP, *arguments]
        hidden = {"creationflags": subprocess.CREATE_NO_WINDOW, "input": b"", "stderr": subprocess.STDOUT}
        return subprocess.check_output(in_console, timeout=PATIENCE, **hidden).decode()
    screen, terminal = os.openpty()
    environment, shown = os.environ | {"PYTHONIOENCODING": "latin-1", "TERM": "xterm"}, b""
    with subprocess.Popen([*FITSWEEP, *arguments], stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as output, suppress(OSError):  # which is how Linux ends it
            while more := output.read(4096):
                shown += more
    assert process.returncode == 0, shown
    return shown.decode("latin-1")


def finished_fits(archive):
    fits = fitsweep.open(archive).fits.load()
    finished = fits.status.values == Status.CONVERGED
    assert fits.estimate.values[finished] == approx(SLOPE)
    return int(finished.sum())


@contextmanager
def filling(folder, arguments, **options):
    """A run that has stored fits three times, and was being read all the while. No process of it is left after."""
    (folder / "slowly").touch()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(arguments, **pipes, **options) as driver:
        try:
            counts, deadline = set(), time.monotonic() + PATIENCE
            while len(counts - {0}) < 3:
                assert driver.poll() is None, driver.stdout.read()
                assert time.monotonic() < deadline
                try:
                    counts.add(finished_fits("line.zarr"))
                except fitsweep.InputError:
                    assert not counts  # there is no archive yet
                time.sleep(0.05 if counts else 1)
            children = psutil.Process(driver.pid).children(recursive=True)
            yield driver
            assert len(children) >= 2 and not psutil.wait_procs(children, timeout=60)[1]
        finally:
            with suppress(psutil.Error):
                for child in psutil.Process(driver.pid).children(recursive=True):
                    child.kill()
            driver.kill()
    (folder / "slowly").unlink()


def test_an_example_from_init_to_report(folder):
    command("init", "tracer")
    command("check", folder / "tracer/sweep.yaml")
    archive = folder / "résultats 1.zarr"
    delays = "sweep.values.delay=[0.15, 0.187]"
    assert b"0.000356782" in command("run", "tracer/sweep.yaml", "-o", archive, "--workers", 2, "--set", delays)
    assert fitsweep.open(archive).best().estimate.sel(delay=0.187).values == approx([6.5314853, 10.625035], rel=1e-5)
    assert b"+/-" in command("show", archive, "--where", "delay=0.187", PYTHONIOENCODING="ascii")
    assert json.loads(command("profile", archive, "--where", "delay=0.187", "--workers", 2, "--json"))["cases"]
    command("report", archive, "-o", "compte rendu é.html")
    assert "±" in (folder / "compte rendu é.html").read_text("utf-8")


def test_the_command_that_init_suggests_can_be_typed(folder):
    suggested = command("init", "bod", "my study").decode().partition("fitsweep run ")[2].strip()
    check = f'"{sys.executable}" -m fitsweep check {suggested}'
    subprocess.run(check, shell=True, input=b"", capture_output=True, timeout=PATIENCE, check=True)


def test_a_run_on_a_console_that_is_not_utf8(line):
    shown = on_an_old_console(*line, "--set", "sweep.starts=2")
    assert f"{SLOPE:.2f}" in shown and "Traceback" not in shown, shown
    assert "±" in on_an_old_console("show", "line.zarr")


def test_first_runs_at_once_fill_a_cache_that_may_then_be_damaged(folder, line):
    def run(number):
        command(*line, "--set", "sweep.starts=2", "-o", f"{number}.zarr", FITSWEEP_CACHE=str(folder / "kernels"))
        return finished_fits(f"{number}.zarr")

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run, range(2))) == [2, 2]
    smallest = min((folder / "kernels").rglob("*.kernel"), key=os.path.getsize)
    smallest.write_bytes(b"")
    assert run(2) == 2
    assert all(read_kernel(file) for file in (folder / "kernels").glob("*/*"))


def test_a_stiff_model():
    command("init", "chemcell")
    command("run", "chemcell/five_state.yaml", "-o", "stiff.zarr", "--workers", 2, "--set", "sweep.starts=2")
    assert fitsweep.open("stiff.zarr").best().loss.values == approx([6.601e-5, 2.0161e-4], rel=2e-4)


def test_a_run_is_read_while_it_fills_and_resumes_after_a_kill(folder, line):
    with filling(folder, [*FITSWEEP, *line]) as driver:
        driver.kill()
    assert 0 < finished_fits("line.zarr") < 400
    command(*line)
    assert finished_fits("line.zarr") == 400
    command(*line, "--set", "sweep.starts=410")
    assert finished_fits("line.zarr") == 410


def test_ctrl_c_ends_a_run_in_good_order(folder, line):
    if sys.platform == "win32":
        in_console = [sys.executable, "-c", CONSOLE, *FITSWEEP, *line]
        with filling(folder, in_console, creationflags=subprocess.CREATE_NO_WINDOW) as driver:
            output, _ = driver.communicate(b"\n", timeout=PATIENCE)
    else:
        # Tests that run as a background job would pass on that SIGINT is ignored.
        heed_interrupts = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        with filling(folder, [*FITSWEEP, *line], start_new_session=True, preexec_fn=heed_interrupts) as driver:
            os.killpg(driver.pid, signal.SIGINT)
            output, _ = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 130 and b"Interrupted" in output and b"Traceback" not in output, output


def test_a_fit_that_kills_its_worker_is_marked(line):
    command(*line, "--set", "sweep.starts=1", "--set", "sweep.values.fatal=[0, 1]")
    assert fitsweep.open("line.zarr").fits.status.values.ravel().tolist() == [Status.CONVERGED, Status.CRASHED]
