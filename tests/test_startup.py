import io
import json
import sys

import pytest

from fitsweep.startup import tolerate_any_encoding
from fitsweep.text import shell_word


def standard_output(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream.buffer


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "±2, χ² ≤ 3, é α 𝛽"),
        ("cp1252", r"±2, chi² <= 3, é \u03b1 \U0001d6fd"),
        ("cp437", r"±2, chi² ≤ 3, é α \U0001d6fd"),
        ("ascii", r"+/-2, chi^2 <= 3, \xe9 \u03b1 \U0001d6fd"),
    ],
)
def test_what_a_stream_cannot_hold_is_spelled_out(monkeypatch, encoding, expected):
    written = standard_output(monkeypatch, encoding)
    tolerate_any_encoding()
    print("±2, χ² ≤ 3, é α 𝛽", end="")
    assert written.getvalue().decode(encoding) == expected


@pytest.mark.parametrize(("encoding", "name"), [("ascii", "données.html".encode()), ("utf-8", b"donn\xe9es.html")])
def test_a_files_name_is_printed_as_it_is_on_the_disk(monkeypatch, encoding, name):
    written = standard_output(monkeypatch, encoding)
    tolerate_any_encoding()
    print(name.decode(encoding, "surrogateescape"), end="")
    assert written.getvalue() == name


def test_commands_print_in_ascii_and_their_json_loses_nothing(run, cli, monkeypatch):
    archive = run("bod", sweep={"starts": 2, "subsets": [{"named": {"α é": {"time": [0, None]}}}]}).path
    expected = cli("show", archive, "--json").json()
    assert "α é" in str(expected)
    written = standard_output(monkeypatch, "ascii")
    assert cli("show", archive, "--json").status == 0
    assert json.loads(written.getvalue()) == expected
    assert cli("show", archive).status == cli("run", "--help").status == 0
    assert b"+/-" in written.getvalue()


@pytest.mark.parametrize(
    ("platform", "word", "typed"),
    [
        ("linux", "my study/sweep.yaml", "'my study/sweep.yaml'"),
        ("win32", r"tracer\sweep.yaml", r"tracer\sweep.yaml"),
        ("win32", r"my study\sweep.yaml", r'"my study\sweep.yaml"'),
        ("win32", "subset=a&b", '"subset=a&b"'),
    ],
)
def test_a_suggested_command_is_quoted_for_the_systems_shell(monkeypatch, platform, word, typed):
    with monkeypatch.context() as patched:
        patched.setattr(sys, "platform", platform)
        assert shell_word(word) == typed
