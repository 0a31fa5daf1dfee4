"""Any config or cluster profile gives a result or an InputError. Each input is a valid one with a few changes."""

import copy
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fitsweep.api.examples import shipped_profiles
from fitsweep.api.load import load_study
from fitsweep.cluster.profile import read_profile
from fitsweep.config.source import ConfigSource
from fitsweep.config.yaml_file import parse_yaml
from fuzz.fuzzing import AWKWARD_TEXT, mistyped, rarely, result_or_input_error, seeded
from support import as_config, example_path

EXAMPLES = ["bod/laboratory", "puromycin", "aerated_tank", "activated_sludge/least_aeration", "butene/noise_study"]
RANGE = {"from": 1, "to": 2, "count": 2, "scale": "log"}
# Sections that the examples leave out, for the model of puromycin's shape below.
FULL = {
    "model": {"outputs": {"y": "a*x/(k + x) + c"}, "constants": {"c": 0}, "independent": "x"},
    "data": {"measurements": "m.csv", "encoding": "cp1252", "decimal": ".", "missing": [-9], "where": {"lab": "A"}},
    "parameters": {
        "a": {"guess": 1, "bounds": [0.1, 10], "start_range": [1, 2], "per": "experiment"},
        "k": {"guess": 1, "scale": "log", "start_distribution": {"log_normal": [0, 1]}},
    },
    "constraints": ["k < 5"],
    "derived": {"r": "2*k"},
    "solver": {"rtol": 1e-6},
    "seed": 1,
    "sweep": {
        "starts": {"count": 2, "method": "random", "guesses": [{"k": 2}]},
        "values": {"c": RANGE},
        "subsets": [{"choose": 1}, {"random": {"count": 1, "size": 2}}, {"named": {"n": {"time": [0, 9]}}}],
        "estimators": [{"name": "slp", "max_iterations": 5}],
        "objectives": ["least_squares", {"name": "likelihood", "distribution": "normal"}],
        "replicates": {"count": 2, "method": "synthetic", "noise": 0.1, "truth": {"a": 1, "k": 1}},
    },
    "design": {"times": RANGE, "count": 1},
}
TABLE = "experiment,lab,x,y\n1,A,1,1\n1,A,2,1.5\n1,A,3,1.7\n2,A,1,2\n2,A,2,3\n2,A,3,3.2\n"


def places(value, key=()):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [place for name, child in children for place in [((*key, name), child), *places(child, (*key, name))]]


NUMBERS = st.sampled_from([0, -1, 1, 3, 0.5, 10**9, 2**63, 10**30, 1e308, -1e308, 5e-324, float("inf"), float("nan")])
VALUES = st.recursive(
    NUMBERS | st.sampled_from([None, True, "x", "k", "y", "first", "each", "idna", "utf-16"]) | AWKWARD_TEXT,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["name", "count", "k", "*", "formula", ""]), inner, max_size=2)
    ),
    max_leaves=3,
)


@st.composite
def changed(draw, originals):
    settings = copy.deepcopy(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 2))):
        known = places(settings)
        (*path, last), old = draw(st.sampled_from(known))
        parent = settings
        for name in path:
            parent = parent[name]
        if isinstance(parent, dict):
            last = draw(rarely(st.sampled_from([str(key[-1]) for key, _ in known]) | AWKWARD_TEXT, st.just(last)))
        unlike = VALUES | st.sampled_from([value for _, value in known]).map(copy.deepcopy)
        parent[last] = draw(rarely(unlike, NUMBERS, 3) if isinstance(old, int | float) else unlike)
    return settings


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text(TABLE)


def test_the_unchanged_config_is_valid():
    assert load_study(FULL).plan.fits


@seeded(60)
@given(changed([*[FULL] * 6, *map(as_config, [*EXAMPLES, "white_river"])]))
def test_a_config(settings):
    with result_or_input_error():
        load_study(settings)


YAML_SYMBOLS = st.sampled_from([*":-[]{},|>?!\t", "&a ", "*a", "<<: ", "!!int ", "\n---\n", '"\\U', "%YAML 9.9\n"])


@seeded(40)
@given(
    mistyped(
        mistyped(st.sampled_from([example_path(name).read_text("utf-8") for name in EXAMPLES]), YAML_SYMBOLS),
        YAML_SYMBOLS,
    )
    | st.lists(YAML_SYMBOLS | AWKWARD_TEXT).map(" ".join)
)
def test_the_text_of_a_config(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text, "utf-8")
    with result_or_input_error():
        ConfigSource(tmp_path / "c.yaml")


@seeded(60)
@given(mistyped(st.sampled_from([".".join(map(str, key)) for key, _ in places(FULL)]), st.just(".0")), VALUES)
def test_an_override(key, value):
    with result_or_input_error():
        ConfigSource(FULL, [f"{key}={json.dumps(value)}"])


PROFILES = [parse_yaml(file.read_text("utf-8"), "")[0] for file in shipped_profiles().values()]
PROFILES += [
    PROFILES[-1] | {"logs": "logs", "omit": ["x"], "host": "h"},
    {"scheduler": "a", "tls": {"ca": "m.csv", "cert": "m.csv"}},
]


@seeded(40)
@given(changed(PROFILES))
def test_a_cluster_profile(tmp_path, settings):
    (tmp_path / "p.yaml").write_text(json.dumps(settings))
    with result_or_input_error():
        read_profile(tmp_path / "p.yaml")
