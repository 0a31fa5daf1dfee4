"""Any PEtab problem gives a result or an InputError. Each input is a valid one with a few changes."""

import re

from hypothesis import given
from hypothesis import strategies as st

from fitsweep.config.source import ConfigSource
from fitsweep.petab.expansion import expand_petab
from fitsweep.study.kinds import make_study
from fitsweep.study.tables import read_tables
from fuzz.fuzzing import AWKWARD_TEXT, joined, mistyped, result_or_input_error, seeded
from petab_problems import UPTAKE, observing, sbml, write_problem

WORD = re.compile(r"[\w.]+")
WORDS = {name: sorted(set(WORD.findall(text))) for name, text in UPTAKE.items()}
ODD_WORDS = AWKWARD_TEXT | st.sampled_from(["|", ";", "0", "-1", "1e308", "time", "A", "gain", "uniform", "[]", "{}"])


def read(folder, files):
    with result_or_input_error():
        source = ConfigSource(write_problem(folder, files), expand=expand_petab)
        make_study(source.config, read_tables(source))


@st.composite
def problems(draw):
    files = dict(UPTAKE)
    for name in draw(st.lists(st.sampled_from(list(files)), min_size=1, max_size=2)):
        start, end = draw(st.sampled_from([word.span() for word in WORD.finditer(files[name])]))
        files[name] = files[name][:start] + draw(st.sampled_from(WORDS[name]) | ODD_WORDS) + files[name][end:]
    return files


@seeded(30)
@given(problems())
def test_a_problem(tmp_path, files):
    read(tmp_path, files)


FORMULAS = st.recursive(
    st.sampled_from(["a", "a", "time", "0", "1", "2.5", "99", "1e308", "1e-320", "inf", "true", "false"]),
    lambda inner: (
        joined("({} {} {})", inner, [*"+-*/^<", ">=", "==", "!=", "&&"], inner)
        | joined("{}({})", ["-", "!", "exp", "ln", "log10", "sqrt", "abs", "sign", "sec", "arccoth", "cosh"], inner)
        | joined("{}({}, {})", ["min", "max", "pow", "log", "sin"], inner, inner)
        | joined("piecewise({}, {}, {})", inner, inner, inner)
    ),
    max_leaves=5,
)
MODEL = sbml(parameters={"a": 1})


@seeded(20)
@given(mistyped(FORMULAS, st.sampled_from("(),!^")))
def test_an_observables_formula(tmp_path, formula):
    read(tmp_path, observing(MODEL, f"a + {formula}", parameters="a|lin|0|9|1|1\n"))
