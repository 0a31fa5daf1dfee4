import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from support import example_path

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


@pytest.fixture
def on_cluster(client):
    return ("--scheduler", client.scheduler.address)


def test_the_tutorial(cli, on_cluster):
    blocks = re.findall(r"```(\w+) ?(\S*)\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL)
    for kind, name, text in blocks:
        if name:
            Path(name).write_text(text)
        for _, *arguments in map(shlex.split, text.splitlines()) if kind == "sh" else ():
            outcome = cli(*arguments, *(on_cluster if arguments[0] in ("run", "profile") else ()))
            assert (outcome.status, bool(outcome.out)) == (0, True), outcome.err
    case = cli("show", "outputs/batches.zarr", "--where", "subset=all", "--json").json()["cases"][0]
    assert case["estimates"] == approx({"k1": 0.4, "k2": 0.1}, rel=0.02)
    assert "Profile" in Path("outputs/batches.html").read_text("utf-8")


def test_from_init_to_show_without_the_input_files(cli, on_cluster):
    assert "tracer" in cli("init").out
    assert cli("init", "tracer").status == 0
    assert cli("init", "tracer").status == 2
    assert "576 fits" in cli("check", "tracer/sweep.yaml").out
    ran = cli("run", "tracer/sweep.yaml", "--set", "sweep.starts=4", *on_cluster)
    assert re.search(r"0\.187 +0\.000356782 +6\.53 +10\.63 +4/4", ran.out)
    shutil.rmtree("tracer")

    shown = cli("show", "outputs/tracer.zarr", "--where", "delay=0.187", "--json").json()
    assert (shown["complete"], shown["fits"]) == (True, {"planned": 36, "done": 36, "failed": 0})
    (case,) = shown["cases"]
    assert (case["coords"], case["combinations"], case["minima"][0]["starts"]) == ({"delay": 0.187}, [], 4)
    assert case["standard_errors"] == approx({"a1": 0.17091613, "a2": 0.24725908}, rel=1e-4)
    assert "The loss is lowest at delay=0.187" in cli("show", "outputs/tracer.zarr").out
    assert cli("simulate", "outputs/tracer.zarr", "--json").json()["loss"] == approx(3.5678196e-4)
    assert "Known values: 0.1, 0.15" in cli("show", "outputs/tracer.zarr", "--where", "delay=7").err


def test_simulate_at_the_guess(cli):
    record = cli("simulate", example_path("propane"), "--json").json()
    assert (record["loss"], len(record["predictions"])) == (approx(0.4480952), 16)


def test_when_every_start_fails_the_commonest_reason_is_given(cli, on_cluster):
    outcome = cli("run", example_path("bod"), "--set", "model.outputs.bod=L*log(-k)", *on_cluster)
    assert (outcome.status, outcome.out) == (1, "")
    assert "non_finite" in outcome.err


def test_help_imports_nothing_heavy():
    script = "import sys, fitsweep.cli.app; print(*{'numpy', 'numba', 'pydantic', 'distributed'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


@pytest.mark.parametrize(
    ("column", "title"),
    [("chlorine_residual", "chlorine_residual"), ("residual", "residual (predictor)"), ("upper", "upper (predictor)")],
)
def test_simulate_shows_a_predictor_whatever_its_name(cli, on_cluster, column, title):
    Path("data.csv").write_text(f"{column},y\n0.25,0.5\n0.75,1.6\n1.25,2.4\n")
    Path("sweep.yaml").write_text(
        f"model: {{outputs: {{y: a*{column}}}}}\ndata: {{measurements: data.csv}}\nparameters: {{a: 2}}"
    )
    assert cli("run", "sweep.yaml", "-o", "a.zarr", *on_cluster).status == 0
    for source in ("sweep.yaml", "a.zarr"):
        assert [row[title] for row in cli("simulate", source, "--json").json()["predictions"]] == [0.25, 0.75, 1.25]
        header, _, first, *_ = cli("simulate", source).out.splitlines()
        assert title in header and "weighted_residual" not in header and first.split()[1] == "0.25"
