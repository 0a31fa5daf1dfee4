import base64
import re
import shutil
import subprocess
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import zarr
from pytest import approx

import fitsweep
from support import curve

matplotlib.use("agg")

HOSTILE = "<script>alert(1)</script> $\\frac{$ & _"


@pytest.fixture(scope="module")
def tracer(run):
    return run(
        "tracer",
        sweep={"starts": 6, "values": {"delay": [0.1, 0.187, 0.25]}},
        estimator={"name": "trust_region", "max_iterations": 18},
    )


@pytest.fixture(scope="module")
def page(tracer, tmp_path_factory):
    return tracer.report(tmp_path_factory.mktemp("report") / "page.html")


def plot_texts(html):
    images = (base64.b64decode(data) for data in re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', html))
    return ["".join(ElementTree.fromstring(image).itertext()) for image in images]


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_the_page_opens_with_findings_and_needs_no_network(page):
    html = page.read_text("utf-8")
    assert re.findall("<h2>(.*?)</h2>", html) == [
        "Findings",
        "Best fit of each case",
        "The fit at delay=0.187",
        "Across the sweep",
        "Failed starts",
        "Config and versions",
    ]
    assert "The loss is lowest at delay=0.187." in html
    assert "Profiles" not in html
    assert all(address.startswith(("data:", "#")) for address in re.findall(r'(?:src|href)="([^"]*)"', html))
    assert any("loss against delay" in text for text in plot_texts(html))


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_in_a_narrow_browser_window(page, tmp_path):
    probe = """<script>onload = () => { const page = document.documentElement;
      document.title = [[...document.images].filter(image => !image.naturalWidth).length,
                        page.scrollWidth > page.clientWidth, document.images.length > 10].join() }</script>"""
    html = re.sub(r'<meta http-equiv="Content-Security-Policy"[^>]*>', "", page.read_text("utf-8"))
    (file := tmp_path / "probed.html").write_text(html + probe, "utf-8")
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--window-size=500,800", f"--user-data-dir={tmp_path}"]
    offline = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    dom = subprocess.run(
        ["chromium", *options, *offline, "--dump-dom", file.as_uri()], capture_output=True, text=True, timeout=90
    )
    assert "<title>0,false,true</title>" in dom.stdout


def test_users_text_stays_text(run, tmp_path):
    config = curve("a*x", [1.0, 2, 1, 2], [1.0, 2.1, 2, 4.2], {"a": 1})
    config["data"]["measurements"]["experiment"] = [HOSTILE, HOSTILE, "b", "b"]
    results = run(config, sweep={"subsets": "each"})
    html = results.report(tmp_path / "page.html").read_text("utf-8")
    assert "<script" not in html + results._repr_html_()
    assert any("$\\frac{$ & _" in text for text in plot_texts(html))


def test_figures_and_text_leave_the_archive_unchanged(cli, run):
    path = run("puromycin").path
    before = contents(path)
    assert cli("report", path, "-o", "page.html", "--figures", "plots", "--figure-format", "png").out == "page.html\n"
    files = list(Path("plots").iterdir())
    assert len(files) == len(plot_texts(Path("page.html").read_text("utf-8"))) > 5
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in files)
    assert re.search(
        r"F\(4, 6\) = 1\.071.*Correlations.*0\.7651.*Hessian", cli("report", path, "--text").out, re.DOTALL
    )
    assert cli("report", path, "-o", Path(path, "zarr.json")).status == 2
    for command in ("show", "query", "simulate"):
        assert cli(command, path).status == 0
    assert contents(path) == before


@pytest.mark.parametrize("pending", [(0,), (slice(None),)])
def test_a_partial_archive_works_everywhere_and_says_so(cli, tracer, pending):
    shutil.copytree(tracer.path, "partial.zarr")
    zarr.open_group("partial.zarr")["status"][pending] = 0
    missing = 6 if pending == (0,) else 18
    for arguments in (["show"], ["query"], ["compare", tracer.path], ["report", "--text"]):
        outcome = cli(arguments[0], "partial.zarr", *arguments[1:])
        assert (outcome.status, f"{missing} of " in outcome.out + outcome.err) == (0, True)
    assert f"{missing} of the 18 fits are missing" in fitsweep.open("partial.zarr").report().read_text("utf-8")
    assert cli("show", "partial.zarr", "--json").json()["cases"][0]["loss"] is None


def test_thousands_of_cases_are_summarised(run, tmp_path):
    x = np.arange(1.0, 6)
    results = run(
        curve("a*x + b", x, 2 * x + np.sin(x), {"a": 1, "b": 0}),
        sweep={"values": {"b": {"from": -1, "to": 1, "count": 2500}}},
    )
    page = results.report(tmp_path / "page.html")
    assert page.stat().st_size < 2e6
    assert "2,460 more cases are not listed" in page.read_text("utf-8")


def test_each_plot_returns_axes_with_the_numbers(tracer, client):
    from matplotlib import pyplot

    assert tracer.plot_loss().lines[0].get_xydata() == approx(
        np.c_[[0.1, 0.187, 0.25], [3.1981618e-3, 3.5678196e-4, 1.882722e-3]]
    )
    assert tracer.plot_estimates("a1").lines[0].get_ydata() == approx([4.3908096, 6.5314853, 10.676344], rel=1e-5)
    line, points = tracer.plot_fit("omega_1").lines
    measured = pd.read_csv(tracer.config["data"]["measurements"]).query("experiment == 'omega_1'")
    assert points.get_ydata().tolist() == measured.outlet_concentration.tolist()
    assert np.interp(measured.time, *line.get_data()) == approx(measured.outlet_concentration.values, abs=0.01)
    for name in ("parity", "residuals", "waterfall", "minima", "correlations", "failures"):
        assert getattr(tracer, f"plot_{name}")().has_data()
    with pytest.raises(fitsweep.InputError, match="Compute the profiles first"):
        tracer.plot_profile("a1")
    pyplot.close("all")
