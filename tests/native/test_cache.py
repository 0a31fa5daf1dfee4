import errno
import logging
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fitsweep
from fitsweep.native import Struct, cache, entry_point
from fitsweep.native.cache import read_kernel, source_digest, write_kernel

KERNEL = """
from fitsweep.deep.er.constants import FACTOR
from fitsweep.native import Struct, entry_point

class Box(Struct):
    value: int

@entry_point()
def scaled(box: Box) -> int:
    return FACTOR * box.value
"""


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@pytest.mark.parametrize(
    "change",
    [
        lambda root: write(root / "top.py", "A = 2"),
        lambda root: write(root / "a/b/c/nested.py", "B = 2"),
        lambda root: write(root / "a/b/new.py", ""),
        lambda root: (root / "a/b/c/nested.py").rename(root / "a/b/nested.py"),
        lambda root: (root / "a/b/c/nested.py").unlink(),
    ],
    ids=["edited", "edited three folders down", "added", "moved", "removed"],
)
def test_any_change_of_a_source_changes_the_key(tmp_path, change):
    write(tmp_path / "top.py", "A = 1")
    write(tmp_path / "a/b/c/nested.py", "B = 1")
    before = source_digest(tmp_path)
    write(tmp_path / "a/__pycache__/nested.pyc", "not a source")
    assert source_digest(tmp_path) == before
    change(tmp_path)
    assert source_digest(tmp_path) != before


def test_a_cached_kernel_follows_a_constant_in_a_nested_file(tmp_path):
    package = tmp_path / "fitsweep"
    shutil.copytree(Path(fitsweep.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    write(package / "scaling.py", KERNEL)

    def scaled_by(factor):
        write(package / "deep/er/constants.py", f"FACTOR = {factor}")
        code = "from fitsweep.scaling import Box, scaled; print(scaled(Box(value=7)))"
        environment = os.environ | {"FITSWEEP_CACHE": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        return int(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment))

    assert scaled_by(2) == 14
    assert any((tmp_path / "cache").rglob("scaling.scaled-*"))
    assert scaled_by(3) == 21


class Box(Struct):
    value: int


def scale(value, factor=3):
    """A new entry point each time, which knows only what the cache holds, as in a new process."""

    def scaled(box: Box) -> int:
        return factor * box.value

    return entry_point("a product")(scaled)(Box(value=value))


@pytest.fixture
def folder(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "fitsweep")
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "kernels")
    return tmp_path / "kernels"


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        lambda content: content[:500] + bytes(512) + content[1012:],
    ],
    ids=["empty", "truncated", "zeros", "a lost sector"],
)
def test_a_damaged_kernel_is_compiled_again_and_replaced(folder, caplog, damage):
    assert scale(7) == 21
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert (scale(8), scale(9)) == (24, 27)
    assert caplog.text.count("Compiling a product") == 2


def test_no_flipped_bit_and_no_other_kernel_gets_through(folder):
    write_kernel(file := folder / "one", b"machine code")
    assert read_kernel(file) == b"machine code"
    content = file.read_bytes()
    (folder / "other").write_bytes(content)
    assert read_kernel(folder / "other") is None
    for bit in range(8 * len(content)):
        file.write_bytes((int.from_bytes(content) ^ 1 << bit).to_bytes(len(content)))
        assert read_kernel(file) is None


def test_kernels_that_enclose_different_values_are_kept_apart(folder):
    assert [scale(7, factor) for factor in (2, 5, 2, 5)] == [14, 35, 14, 35]
    assert len(list(folder.iterdir())) == 2


def test_a_full_disk_is_one_warning_and_leaves_nothing(folder, caplog, monkeypatch):
    def write_part(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(Path, "write_bytes", write_part)
    assert (scale(7), scale(7, 2)) == (21, 14)
    (warning,) = (record.message for record in caplog.records if record.levelname == "WARNING")
    assert str(folder) in warning and "No space left" in warning and "FITSWEEP_CACHE" in warning
    assert not any(folder.iterdir())


def test_writers_at_once_leave_one_whole_kernel(folder, caplog):
    kernels = [bytes([writer]) * 100_000 * writer for writer in range(1, 5)]

    def write_and_read(kernel):
        write_kernel(folder / "shared", kernel)
        return read_kernel(folder / "shared")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, kernels * 10)) <= {*kernels, None}
    assert [read_kernel(file) in kernels for file in folder.iterdir()] == [True]
