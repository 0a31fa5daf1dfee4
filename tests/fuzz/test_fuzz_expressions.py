"""Any formula or condition gives a result or an InputError."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fitsweep.model.formulas import FUNCTIONS, ParsedFormula
from fitsweep.model.graph import Node, symbol
from fitsweep.results.query_parser import Condition
from fuzz.fuzzing import joined, mistyped, result_or_input_error, seeded
from support import curve, study_of

NUMBERS = ["0", "1", "2", "9", ".5", "16", "007", "1e308", "1e-320", "9^9^9", "(0-1)", "(1e308*10)", "(0/0)"]
COMPARISONS = ["<", "<=", ">", ">=", "==", "!="]
SYMBOLS = st.sampled_from([*"()[],.=*-'`", "()", "(*", "**", " if ", " else ", " not ", " in "])


def formulas(names, functions):
    unary = [name for name in functions if FUNCTIONS.get(name, [1])[0] == 1]
    return st.recursive(
        st.sampled_from([*names, *NUMBERS]),
        lambda inner: (
            joined("({} {} {})", inner, [*"+-*/^%", "**", "and", "or", *COMPARISONS], inner)
            | joined("{}({})", [*unary, "-", "not "], inner)
            | joined("{}({}, {})", [name for name in functions if name not in unary], inner, inner)
            | joined("({} if {} else {})", inner, inner, inner)
        ),
        max_leaves=8,
    )


@seeded(150)
@given(mistyped(formulas(["x", "k", "lambda"], [*FUNCTIONS, "x"]), SYMBOLS))
def test_a_formula(text):
    with result_or_input_error():
        formula = ParsedFormula(text)
        assert isinstance(formula.build({name: symbol(name) for name in formula.names}, {}), Node)


IN_A_MODEL = formulas(["y", "k", "x", "d", "pi", "y(x - k)", "y(x - 1)"] * 2, [*FUNCTIONS, "y"])


@seeded(10)
@given(IN_A_MODEL, formulas(["k", "x", "y"] * 3, FUNCTIONS), st.sampled_from(["odes", "noise", "initial"]))
def test_a_formula_in_a_model(text, definition, section):
    model = {"independent": "x", "define": {"d": definition}, "odes": {"y": "-k*y"}, "initial": {"y": 1}}
    with result_or_input_error():
        study_of(curve("", [1, 2, 3], [3, 2, 1], {"k": 1}), model=model | {section: {"y": f"k + {text}"}})


COLUMNS = {
    "loss": np.array([0.0, np.nan, np.inf]),
    "start": np.arange(3),
    "k[a]": np.array([-1.0, 0.0, 1e308]),
    "status": np.array(["converged", "1", "a b"], dtype=object),
}
QUANTITIES = st.recursive(
    st.sampled_from([*COLUMNS, "loss", "start", "`k[a]`", *NUMBERS]),
    lambda inner: joined("({} {} {})", inner, [*"+-*/^"], inner) | joined("{}({})", ["abs", "log", "sqrt", "-"], inner),
    max_leaves=4,
)
LABELS = ["converged", "'a b'", "1", "status", "''", "-1"]
CONDITIONS = st.recursive(
    joined("{} {} {}", QUANTITIES, [*COMPARISONS, "=", "in", "in [] =="], QUANTITIES)
    | joined("{} {} [{}, {}]", QUANTITIES, ["in", "not in"], QUANTITIES, QUANTITIES)
    | joined("{} {} {}", ["status", "loss", "1"], ["==", "!=", "in", "not in"], [*LABELS, "[]", "()", "(1, 'a b')"]),
    lambda inner: joined("({} {} {})", inner, ["and", "or", "and not"], inner),
    max_leaves=3,
)


@seeded(150)
@given(mistyped(CONDITIONS, SYMBOLS))
def test_a_condition(text):
    with result_or_input_error():
        chosen = Condition(text, COLUMNS, {"status": set(COLUMNS["status"])}).apply(COLUMNS.__getitem__)
        assert np.broadcast_to(chosen, 3).dtype == bool
