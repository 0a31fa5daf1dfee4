import os

import pytest


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Defines a shell script that takes the place of a batch system's command."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def define(command, code):
        (folder / command).write_text(f"#!/bin/sh\n{code}\n")
        (folder / command).chmod(0o755)

    return define
