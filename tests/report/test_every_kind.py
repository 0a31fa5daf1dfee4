"""Every analysis and the report, on the kinds of sweep that strain them."""

import json

import numpy as np
import pandas as pd
import pytest

from support import as_config, curve

X = np.linspace(0.5, 5, 10)
Y = 3 * np.exp(-0.5 * X) + 0.02 * np.sin(11 * X)
DECAY = curve(
    "a*exp(-k*x)",
    X,
    Y,
    {"a": {"guess": 1, "bounds": [0.1, 10]}, "k": {"guess": 1, "bounds": [0.01, 10]}},
    sweep={"starts": 3},
)
TWO = pd.DataFrame({"experiment": np.repeat(["p", "q"], 10), "time": np.tile(X, 2), "y": np.r_[Y, 2 * Y]})

KINDS = {
    "one value": curve("a*x", [2.0], [4.0], {"a": 1}),
    "fewer values than parameters": curve("a + b*x + c*x^2", [1.0, 2], [1.0, 3], {"a": 1, "b": 1, "c": 1}),
    "an exact fit with a zero": curve("a + b*x", X, 2 * X, {"a": 1, "b": 1}, sweep={"starts": 4}),
    "all zero": curve("a*x", X, 0 * X, {"a": 1}),
    "a parameter with no effect": curve(
        "a*x + 0*b + c*(x > 99)", X, X + 0.1 * Y, {"a": 1, "c": 1, "b": 1}, sweep={"starts": 4}
    ),
    "all held": as_config(DECAY, sweep={"values": {"a": [2, 3], "k": [0.5]}}),
    "all on bounds": curve("a*x", X, 0.9 * X + 0.02 * np.sin(11 * X), {"a": {"guess": 2, "bounds": [1, 3]}}),
    "hopeless": curve("a*x", X, Y, {"a": {"guess": 2, "bounds": [1, 3]}}),
    "two predictors": as_config(
        DECAY,
        model={"outputs": {"y": "a*exp(-k*x) + 0.001*z"}},
        data={"measurements": pd.DataFrame({"x": X, "y": Y, "z": X**2})},
    ),
    "objectives": as_config(
        DECAY,
        sweep={
            "objectives": [
                "chebyshev",
                "absolute",
                {"name": "likelihood", "distribution": "cauchy", "gamma": "estimate"},
            ]
        },
    ),
    "logarithms": as_config(
        DECAY, objective={"name": "least_squares", "transform": "log"}, derived={"half": "log(2)/k"}
    ),
    "bootstrapped rivals": as_config(
        DECAY,
        sweep={
            "replicates": 3,
            "models": {"plain": {}, "offset": {"model": {"outputs": {"y": "a*exp(-k*x) + c"}}, "parameters": {"c": 0}}},
        },
    ),
    "per experiment": {
        "model": {"odes": {"y": "-k*y"}, "initial": {"y": "y0"}},
        "data": {"measurements": TWO},
        "parameters": {"k": 1, "y0": {"guess": 1, "per": "experiment"}},
        "sweep": {"subsets": ["each", "all"]},
    },
    "a case that fails": as_config(
        DECAY, model={"outputs": {"y": "a*exp(-k*x)*sqrt(c)"}}, sweep={"values": {"c": [-1, 1]}}
    ),
}

# From the algebra of each: the verdicts of its first fitted case, and words that its report must hold.
EXPECTED = {
    "one value": ({"a": "weak"}, "leave nothing to estimate the noise from"),
    "fewer values than parameters": (dict.fromkeys("abc", "unidentified"), "do not determine a, b and c"),
    "an exact fit with a zero": (dict.fromkeys("ab", "identified"), "the model fits exactly"),
    "all zero": ({"a": "identified"}, "fixes it to within numerical error"),
    "a parameter with no effect": (
        {"a": "identified", "b": "unidentified", "c": "unidentified"},
        "do not determine c and b",
    ),
    "all held": ({}, "The loss is lowest at a=3, k=0.5"),
    "all on bounds": ({"a": "at_bound"}, "the best fit lies on its bound, 1"),
    "hopeless": ({}, "The likely cause is the bounds, since the fit has a on one"),
    "two predictors": (dict.fromkeys("ak", "identified"), "The data determine a and k"),
    "objectives": (dict.fromkeys("ak", "identified"), "the chebyshev loss stands for no likelihood"),
    "logarithms": (dict.fromkeys("ak", "identified"), "half"),
    "bootstrapped rivals": (dict.fromkeys("ak", "identified"), "limits need 20 converged replicates"),
    "per experiment": (dict.fromkeys(["k", "y0[p]"], "identified"), "The data determine k, y0[p] and y0[q]"),
    "a case that fails": (dict.fromkeys("ak", "identified"), "1 of the 2 cases have no converged fit"),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_every_answer_is_given_as_strict_json_and_as_text(run, client, cli, tmp_path, kind):
    results = run(KINDS[kind])
    profiled, design, compared = results.profile(client=client), results.design(), results.compare(results)
    json.dumps([profiled, design, compared], allow_nan=False)
    texts = [
        cli("profile", results.path).out,
        cli("design", results.path).out,
        results.text_report(),
        repr(results),
    ]
    texts.append(results.report(tmp_path / "page.html").read_text("utf-8").partition("<pre>")[0])
    assert not {"nan", "inf", "None", "±nan%", "±inf%"} & set(
        " ".join(texts).replace(">", " ").replace("<", " ").split()
    )
    assert len(results.predictions()) > 0
    assert len(results.estimates()) == sum(len(case["estimates"]) for case in results.summary()["cases"])
    verdicts, words = EXPECTED[kind]
    assert next(case for case in results.summary()["cases"] if case["minima"])["identifiability"] == verdicts
    assert words in " ".join(results.text_report().split()) and words in texts[-1]
