"""The worked examples, against figures recomputed with SciPy from the published data."""

import numpy as np
import pytest
from pytest import approx

from support import CONFIGS, as_config, study_of


@pytest.mark.parametrize("file", sorted(CONFIGS.glob("*/*.yaml")), ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_every_example_is_valid_and_credited(file):
    from fitsweep.api.load import load_study

    assert load_study(file).plan.fits > 0
    assert file.read_text("utf-8").startswith("# ")
    assert (file.parent / "README.md").read_text("utf-8").strip()


def test_tracer_at_nine_delays(run):
    best = run("tracer").best()
    losses = [31.981618, 8.9086786, 4.6833231, 3.7477217, 3.5678196, 3.6107729, 4.2726696, 5.7244993, 18.82722]
    assert best.loss.values == approx(np.array(losses) * 1e-4, rel=1e-6)
    assert best.estimate.sel(delay=0.187).values == approx([6.5314853, 10.625035], rel=1e-5)


def test_tracer_with_the_delay_free(run):
    (case,) = run("tracer/free_delay").summary()["cases"]
    assert case["loss"] == approx(3.5674851e-4, rel=1e-6)
    assert case["estimates"] == approx({"a1": 6.5205753, "a2": 10.605685, "delay": 0.18671086}, rel=3e-6)
    assert case["standard_errors"] == approx({"a1": 0.25504489, "a2": 0.41382604, "delay": 0.0048231503}, rel=1e-4)


def test_nonlinear_from_nearly_every_start(run):
    fits = run("nonlinear").fits
    assert fits.guess.min() < 0.02 and fits.guess.max() > 50
    assert (np.abs(fits.estimate - [1.9999682, 3.4996226, 5.000598]) < 2e-6).all("parameter").mean() >= 0.95


@pytest.mark.parametrize(
    ("sigma", "runs", "estimates", "loss"),
    [
        (0.001, [1], [10.324027, 3.7461696, 5.569427], 1.2098126e-6),
        (0.001, [2], [10.355234, 3.7583568, 5.6143996], 1.8599338e-6),
        (0.001, [1, 2], [10.346898, 3.725492, 5.6151639], 3.5040811e-6),
        (0.01, [1], [10.167128, 3.9315724, 5.1890174], 1.2262861e-4),
        (0.01, [2], [10.472284, 4.1295209, 5.594493], 1.8517531e-4),
        (0.01, [1, 2], [10.372818, 3.7436686, 5.608519], 3.5019727e-4),
        (0.1, [1], [9.5828, 4.9700, 3.1806], 0.013282),
    ],
)
def test_butene_runs_and_pairs(run, sigma, runs, estimates, loss):
    data = as_config("butene")["data"] | {"where": {"sigma": sigma}}
    results = run("butene", data=data, sweep={"starts": 4, "subsets": ["each", {"choose": 2}]})
    best = results.best().sel(subset="+".join(f"sigma{sigma}_run{number}" for number in runs))
    assert best.estimate.values == approx(estimates, rel=2e-5)
    assert best.loss == approx(loss, rel=5e-5)


def test_butene_noise_study(run):
    sweep = as_config("butene/noise_study")["sweep"]
    sweep["replicates"]["count"] = 30
    spread = (
        run("butene/noise_study", sweep=sweep | {"values": {"noise": [0.001, 0.01]}}).best().estimate.std("replicate")
    )
    # Small errors are linear in the noise, and runs 1 and 2 together beat either alone.
    assert (spread.sel(noise=0.01) / spread.sel(noise=0.001)).values == approx(10, rel=0.05)
    assert (spread.sel(subset="runs 1 and 2") < spread.sel(subset=["run 1", "run 2"])).all()


def test_butene_bias_from_wrong_initial_values(run):
    from scipy.linalg import expm
    from scipy.optimize import least_squares

    sweep = as_config("butene/initial_value_bias")["sweep"]
    sweep["replicates"]["count"] = 20
    groups = run("butene/initial_value_bias", sweep=sweep).summary()["replicates"]
    bias = {group["coords"]["initial_error"]: [own["bias"] for own in group["parameters"].values()] for group in groups}

    study = study_of("butene/initial_value_bias")
    k1, k2, k3, x1, x2 = (
        study.dataset.experiments.numbers(name)[0] for name in ("ke1", "ke2", "ke3", "x1_initial", "x2_initial")
    )

    def path(a, error):
        rates = np.array([[-a[0] - a[1], a[0] * k1, a[1] * k2], [a[0], -a[0] * k1 - a[2], a[2] * k3], [0, 0, 0]])
        rates[2] = -rates.sum(axis=0)
        start = [x1 - error, x2 + error, 1 - x1 - x2]
        return np.ravel([(expm(rates * time) @ start)[:2] for time in np.unique(study.observations.time)])

    truth = np.array([10.344, 3.724, 5.616])
    assert bias[0.0] == approx([0, 0, 0], abs=0.02)
    assert bias[0.05] == approx(least_squares(lambda a: path(a, 0.05) - path(truth, 0), truth).x - truth, abs=0.02)


def test_propane_with_the_order_fixed_and_free(run):
    best = run("propane").best()
    assert best.loss.values == approx([0.034516179, 0.031252593], rel=1e-6)
    assert best.estimate.values.ravel() == approx(
        [29.495921, 18.771106, np.nan, 33.450286, 21.514159, 1.108261], rel=1e-5, nan_ok=True
    )


def test_hcl_by_temperature(run):
    assert run("hcl").best().loss.sel(subset=["355", "340", "325"]).values == approx(
        [7.4537937e-4, 1.4455596e-3, 3.14712e-3], rel=3e-5
    )


def test_chemcell_with_a2_held(run):
    results = run("chemcell", sweep={"starts": 4, "subsets": {"by": "temperature"}, "values": {"a2": [1, 1.017]}})
    assert results.best().loss.sel(subset="80", a2=1.017) == approx(7.0066716e-5, rel=1e-6)
    validation = results.summary({"subset": 80, "a2": 1})["cases"][0]["statistics"]["validation"]
    assert [validation[key] for key in ("values", "sum_of_squares", "largest_error")] == approx(
        [30, 5.5974525e-4, 0.010656908], rel=1e-4
    )


def test_chemcell_with_five_stiff_states(run):
    best = run("chemcell/five_state", sweep={"starts": 2, "subsets": {"by": "temperature"}}).best()
    assert best.loss.values == approx([6.601e-5, 2.0161e-4], rel=2e-4)


@pytest.mark.parametrize(
    ("name", "loss", "estimates"),
    [
        ("bod", 25.99027, [19.14258, 0.5310914]),
        ("pinene", 19.87217, [5.925849e-05, 2.963402e-05, 2.047284e-05, 0.0002744679, 3.99795e-05]),
        ("puromycin", 1195.449, [212.6837, 0.06412128]),
    ],
)
def test_textbook_problems(run, name, loss, estimates):
    best = run(name).best()
    assert best.loss == approx(loss, rel=5e-7)
    assert best.estimate.values == approx(estimates, rel=2e-6)


def test_a_laboratory_fits_its_samples_without_guesses(run):
    assert run("bod/laboratory").best().estimate.values.ravel() == approx(
        [19.14258, 0.5310914, 2.497921, 0.2024562], rel=1e-6
    )
