import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fitsweep
from fitsweep.native.cache import source_digest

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
    assert any((tmp_path / "cache").rglob("scaling.scaled-*.nbi"))
    assert scaled_by(3) == 21
