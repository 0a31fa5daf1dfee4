import base64
import re
import shutil
import subprocess
import xml.etree.ElementTree as ElementTree
from html import unescape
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


@pytest.mark.slow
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
    with pytest.raises(fitsweep.InputError, match="Compute the profiles first"):
        tracer.plot_profile("a1")
    pyplot.close("all")


def test_the_plots_of_a_straight_line_hold_its_closed_form(run):
    from matplotlib import pyplot

    x = np.arange(1.0, 9)
    y = 2 * x + np.sin(3 * x)
    bounds = {"a": {"bounds": [-10, 10]}, "b": {"bounds": [-6, 4]}}
    results = run(curve("a*x + b", x, y, bounds), sweep={"starts": 5})
    design = np.c_[x, np.ones(8)]
    inverse = np.linalg.inv(design.T @ design)
    a, b = inverse @ design.T @ y
    residuals, leverage = y - (a * x + b), np.diag(design @ inverse @ design.T)
    squares = residuals @ residuals

    assert results.plot_parity().lines[0].get_xydata() == approx(np.c_[y, a * x + b])
    standardised = residuals / np.sqrt(squares / 6 * (1 - leverage))
    assert results.plot_residuals().lines[0].get_xydata() == approx(np.c_[x, standardised])
    assert results.plot_residuals(by_prediction=True).lines[0].get_xdata() == approx(a * x + b)
    assert results.plot_waterfall().lines[0].get_xydata() == approx(np.c_[1:6, np.full(5, squares)])
    assert results.plot_minima().lines[0].get_ydata() == approx([(a + 10) / 20, (b + 6) / 10])
    correlation = inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
    image = np.asarray(results.plot_correlations().images[0].get_array())
    assert image == approx(np.array([[1, correlation], [correlation, 1]]))
    pyplot.close("all")


def test_failures_are_plotted_by_reason(run):
    from matplotlib import pyplot

    starts = [{"a": -1}, {"a": -2}, {"a": -3}, {"a": 1}]
    ax = run(curve("sqrt(a)*x", [1.0, 2], [1.0, 2.1], {"a": 1}), sweep={"starts": starts}).plot_failures()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["non_finite"]
    assert [bar.get_width() for bar in ax.patches] == [3]
    pyplot.close("all")


def test_the_text_and_the_page_say_the_same(run, tmp_path):
    results = run("puromycin")
    results.design()
    page = results.report(tmp_path / "page.html").read_text("utf-8").partition("<main>")[2]
    words = iter(unescape(re.sub("<[^>]*>", " ", page)).split())
    text = [word for word in results.text_report().split() if not re.fullmatch("[-=]+", word)]
    assert {"Hessian", "Portmanteau", "next"} <= set(text)
    # Looking a word up consumes the page's words before it, so the order counts too.
    assert [word for word in text if word not in words] == []
