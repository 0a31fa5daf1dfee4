"""Problems written for these tests, against SciPy and closed forms."""

import math
import shutil
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import solve_ivp

from fitsweep.api.load import load_study
from fitsweep.errors import InputError
from petab_problems import observing, sbml, write_problem
from simulated_json import simulate_config
from simulating import central_differences

NOMINAL = np.array([1.2, 0.7, 0.2, 1.4])


def likelihood_and_prior(values):
    vmax, k_wild, k_mutant, gain = values

    def at(time, start, dose, k):
        def rates(_, y, feed):
            uptake = vmax * y[0] / (1.5 + y[0])
            return [(feed - uptake - 0.6 * y[0]) / 2, 4 * uptake - k * y[1], 0.5 * k * y[1] - 0.4 * y[2]]

        for span, feed in ((min(time, 2), 0.5), (time - 2, 0.5 + dose)):
            if span > 0:
                start = solve_ivp(rates, (0, span), start, "LSODA", args=(feed,), rtol=1e-12, atol=1e-14).y[:, -1]
        return start[0], start[2] + 0.5 * start[1], start

    rest = at(1000, [2, 0.7, 0.3], 0, k_wild)[2]
    wild, mutant, fresh = (rest, 3, k_wild), ([5, *rest[1:]], 1, k_mutant), ([3, 0.8, 0.3], 2, 0.9)
    plasma = [gain * at(1, *wild)[0] + 0.1, at(4, *wild)[0] + 0.1, at(1000, *wild)[0], gain * at(1, *mutant)[0]]
    product = np.array([at(*row)[1] for row in ((4, *wild), (9, *wild), (3, *mutant), (0, *fresh), (5, *fresh))])
    data = stats.lognorm.logpdf([0.71, 2.3, 4.4, 5.2], np.log(10) * np.array([0.05, 0.05, 0.08, 0.05]), scale=plasma)
    more = stats.laplace.logpdf([3.9, 5.1, 4.6, 0.8, 4.1], product, 0.25 + 0.1 * product)
    prior = stats.norm.logpdf(np.log10(k_wild), 0, 0.5) + stats.laplace.logpdf(k_mutant, 0.3, 0.1)
    return -np.array([data.sum() + more.sum(), prior + stats.lognorm.logpdf(gain, 1)])


def test_likelihood_prior_and_gradient(tmp_path, cli):
    file, expected = write_problem(tmp_path), likelihood_and_prior(NOMINAL)
    got = cli("simulate", file, "--json").json()
    assert (got["negative_log_likelihood"], got["loss"]) == approx((expected[0], expected.sum()), rel=1e-7)
    problem = load_study(file).case(0).problem
    problem.evaluate(point := problem.space.to_point(NOMINAL))
    slopes = central_differences(lambda at: likelihood_and_prior(problem.space.to_values(at)).sum(), point, 1e-4)
    assert 2 * problem.evaluation.jacobian @ problem.evaluation.residuals == approx(slopes, rel=1e-5)


def test_sweeps_and_analyses_need_neither_the_files_nor_the_libraries(tmp_path, run, cli):
    (folder := tmp_path / "problem").mkdir()
    sweep = {"starts": 4, "values": {"sigma": [0.25, 0.5]}, "objectives": ["likelihood", "least_squares"]}
    results = run({"petab": write_problem(folder), "sweep": sweep | {"subsets": ["all", {"named": {"w": ["wild"]}}]}})
    shutil.rmtree(folder)
    where = {"objective": "likelihood", "sigma": 0.25, "subset": "all"}
    (case,) = results.summary(where)["cases"]
    assert case["loss"] == approx(likelihood_and_prior(list(case["estimates"].values())).sum(), abs=1e-5)
    assert case["loss"] < likelihood_and_prior(NOMINAL).sum()
    options = [word for axis, label in where.items() for word in ("--where", f"{axis}={label}")]
    for command in (["profile", *options], ["design", *options], ["report"]):
        assert cli(*command, results.path).status == 0
    program = "import sys; sys.modules.update(petab=None, libsbml=None); from fitsweep.cli import main; main()"
    subprocess.run([sys.executable, "-c", program, "simulate", results.path], check=True, timeout=200)


def test_a_config_changes_the_problem(tmp_path):
    (config := write_problem(tmp_path).with_name("sweep.yaml")).write_text(
        "petab: problem.yaml\nmodel: {constants: {gain: 2}}\nparameters: {vmax: 3, sigma: 0.3}\n"
    )
    got = simulate_config(config, {}, ["data.where.experiment=fresh"])
    assert {"vmax": 3, "sigma": 0.3}.items() <= {name: round(x, 9) for name, x in got["parameters"].items()}.items()
    assert "gain" not in got["parameters"]
    assert len(got["predictions"]) == 2
    assert load_study(tmp_path / "problem.yaml", ["sweep.starts=7"]).starts.count == 7


def test_initialisation_priors_and_uniform_ones(tmp_path):
    table = observing(sbml(), "a + b")
    table["parameters.tsv"] = (
        "parameterId|parameterScale|lowerBound|upperBound|estimate|initializationPriorType|"
        "initializationPriorParameters|objectivePriorType|objectivePriorParameters\n"
        "a|log10|1e-9|1e9|1|parameterScaleNormal|2;0.5||\nb|log10|1e-9|10|1|||parameterScaleUniform|-1;3\n"
    )
    study = load_study(write_problem(tmp_path, table), ["sweep.starts=512"])
    a, b = np.log10(study.starts.draw(0).T)
    assert (a.mean(), a.std(), b.min(), b.max()) == approx((2, 0.5, -1, 1), abs=0.01)


def predicted(folder, *arguments, **options):
    file = write_problem(folder, observing(*arguments, **options))
    return [row["predicted"] for row in simulate_config(file, {})["predictions"]]


@pytest.mark.parametrize("growth", [{"rates": {"V": "0.5*V"}}, {"rules": {"V": "2*exp(time/2)"}}])
def test_a_growing_compartment_dilutes(tmp_path, growth):
    species = {"X": {"Compartment": "V", "InitialConcentration": 3}}
    model = sbml(compartments={"V": 2}, species=species, reactions={"made": ({"X": 1}, "4", {})}, **growth)
    assert predicted(tmp_path, model, "X", [0, 2]) == approx([3, 14 / (2 * math.e)])


def test_boundary_species_conversion_factors_and_reserved_names(tmp_path):
    species = {
        "S": {"Compartment": "V", "InitialConcentration": 3, "BoundaryCondition": True},
        "if": {"Compartment": "V", "InitialConcentration": 1, "HasOnlySubstanceUnits": True, "ConversionFactor": "t"},
    }
    reactions = {"r": ({"S": -1, "if": 1}, "S", {})}
    model = sbml(compartments={"V": 2}, species=species, parameters={"t": 5}, reactions=reactions)
    assert predicted(tmp_path, model, "if + r*time", [2]) == approx([2 + 5 * 3 * 2 + 3 * 2])


FORMULAS = {
    "a - (b - a) - -b": 4,
    "a/(b*a)/b": 1 / 9,
    "-a^2 + (-a)^2*b^-1": -8 / 3,
    "a^(b^a) + (a^b)^a": 576,
    "piecewise(1, a > b, piecewise(5, a < b && b != 2, 6), !(a == b), 7)": 5,
    "log10(100*a) + ln(b) + sqrt(b) + abs(-a) + min(a, b)": math.log10(200) + math.log(3) + 3**0.5 + 4,
    "sec(a) + arccot(b) + arcsinh(a)": 1 / math.cos(2) + math.atan(1 / 3) + math.asinh(2),
}


@pytest.mark.parametrize(("formula", "value"), [*FORMULAS.items(), ("log(8, a) + log(b) + a**b", 11 + math.log(3))])
def test_formulas_of_the_tables(tmp_path, formula, value):
    assert predicted(tmp_path, sbml(parameters={"a": 2, "b": 3}), formula) == approx([value])


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        *FORMULAS.items(),
        ("log(a, 8) + root(b, 27) + exponentiale + pi + ceil(0.5)", 7 + math.e + math.pi),
        ("rem(-7, b) + 10*quotient(-7, a) + 100*xor(a < b, b < 4, true) + 1000*implies(a > b, false)", 1069),
    ],
)
def test_formulas_of_the_model(tmp_path, formula, value):
    model = sbml(parameters={"a": 2, "b": 3, "x": None}, rules={"x": formula})
    assert predicted(tmp_path, model, "x") == approx([value])


MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
EVENT = (
    f'<event useValuesFromTriggerTime="true"><trigger initialValue="true" persistent="true">{MATH}</trigger></event>'
)
FBC = 'xmlns:fbc="http://www.sbml.org/sbml/level3/version1/fbc/version1" fbc:required="false" level='


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("problem", "version: 1", "version: 2.0.0", "PEtab version 2.0.0 is not supported"),
        ("problem", "[model.xml]", "[model.xml, other.xml]", "exactly one model"),
        ("problem", "problems:", "extensions: {sciml: 1}\nproblems:", "extensions: this is not supported"),
        ("problem", "  condition_files: [conditions.tsv]\n", "", "'condition_files' is a required"),
        ("problem", "[conditions.tsv]", "[condition.tsv]", "Did you mean 'conditions.tsv'"),
        (
            "model",
            "</model>",
            f"<listOfEvents>{EVENT.format('<true/>')}</listOfEvents></model>",
            r"xml:\d+: SBML events",
        ),
        (
            "model",
            "</listOfRules>",
            f"<algebraicRule>{MATH.format('<ci>K</ci>')}</algebraicRule></listOfRules>",
            "algebraic",
        ),
        ("model", "level=", FBC, "package 'fbc' is not supported"),
        ("model", "</model>", "", "this is not valid SBML"),
        ("model", "<ci> dose </ci>", "<apply><factorial/><ci>dose</ci></apply>", "factorial is not supported"),
        ("model", "<ci> dose </ci>", "<ci> dosis </ci>", r"model.xml:\d+: 'dosis' is in neither"),
        ("conditions", "|dose|", "|dosis|", "conditions.tsv:.*'dosis'.*Did you mean 'dose'"),
        ("conditions", "|dose|", "|feed|", "the model computes 'feed'"),
        ("conditions", "k_mutant", "k_mutnat", "conditions.tsv:4: column 'k'.*Did you mean 'k_mutant'"),
        ("conditions", "mutant|", "wild|", "'wild' is listed twice"),
        ("observables", "C + B", "C + + * B", "observables.tsv:3: column 'observableFormula': cannot read"),
        ("observables", "C + B", "C + D", "observables.tsv:3: column 'observableFormula': 'D' is in neither"),
        ("observables", "laplace", "student", "'student' is not supported"),
        ("observables", "noiseDistribution", "noise_distribution", "must be spelt 'noiseDistribution'"),
        ("measurements", "gain;0.1", "gain", "measurements.tsv:2: .* has 2 placeholder"),
        ("measurements", "0.71", "0,71", "measurements.tsv:2: column 'measurement': '0,71' is not a finite number"),
        ("measurements", "0.71", "0", "measurements.tsv:2: .* not positive"),
        ("measurements", "rest|mutant", "rest|mutnat", "Did you mean 'mutant'"),
        ("parameters", "0;0.5", "0", "parameters.tsv:3: .* needs two numbers"),
        ("parameters", "0.25|0", "|0", "parameters.tsv:6: column 'nominalValue': the cell is empty"),
    ],
)
def test_what_is_wrong_or_unsupported_is_named(tmp_path, file, old, new, message):
    with pytest.raises(InputError, match=message):
        load_study(write_problem(tmp_path, **{file: (old, new)}))


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r"pip install 'fitsweep\[petab\]'"):
        load_study(write_problem(tmp_path))


def test_comp_is_refused_only_where_it_is_used(tmp_path):
    declared = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level='
    files = observing(sbml(parameters={"a": 2}).replace("level=", declared, 1), "a")
    assert simulate_config(write_problem(tmp_path, files), {})["predictions"][0]["predicted"] == 2
    part = '<comp:listOfSubmodels><comp:submodel comp:id="s" comp:modelRef="m"/></comp:listOfSubmodels></model>'
    with pytest.raises(InputError, match="package 'comp' is not supported"):
        load_study(write_problem(tmp_path, files, model=("</model>", part)))
