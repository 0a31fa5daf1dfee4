"""Windows' refusals to touch a file that is open elsewhere, played on any system."""

import os

import pytest

from fitsweep.archive import disk
from fitsweep.archive.folders import folder_at


def refuse(monkeypatch, name, times):
    real, refusals = getattr(os, name), iter(range(times))

    def in_use(*arguments, **keywords):
        if next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied")
        return real(*arguments, **keywords)

    monkeypatch.setattr(os, name, in_use)


def test_a_file_in_use_is_replaced_and_deleted_once_it_is_free(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "IS_WINDOWS", True)
    folder = folder_at(tmp_path)
    refuse(monkeypatch, "replace", 3)
    folder.write({"a/b": b"new"})
    assert folder.read("a/b") == b"new"
    refuse(monkeypatch, "unlink", 3)
    folder.delete("a/b")
    assert not folder.exists("a/b")


def test_a_lasting_refusal_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "IS_WINDOWS", True)
    monkeypatch.setattr(disk, "MOST_SECONDS_IN_USE", 0.01)
    refuse(monkeypatch, "replace", 10**6)
    with pytest.raises(PermissionError):
        folder_at(tmp_path).write({"a": b"new"})
    assert not list(tmp_path.iterdir())


def test_a_file_url_is_decoded(tmp_path):
    folder_at((tmp_path / "my dir é").as_uri()).write({"a": b""})
    assert (tmp_path / "my dir é" / "a").exists()
