import math
import operator
import random

import pytest
import sympy

from fitsweep.errors import InputError
from fitsweep.model.derivatives import differentiate
from fitsweep.model.formulas import DEEPEST_BRACKETS, FUNCTIONS, LONGEST_FORMULA, ParsedFormula
from fitsweep.model.graph import symbol, walk

ARITHMETIC = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "gt", "ge", "eq")},
    "div": operator.truediv,
    "finite": math.isfinite,
    **dict.fromkeys(("where", "kink"), lambda condition, a, b: a if condition else b),
}


def build(text):
    formula = ParsedFormula(text)
    return formula.build({name: symbol(name) for name in formula.names}, {})


def evaluate(root, point):
    values = {}
    for node in walk([root]):
        if not node.args:
            values[node] = point[node.name] if node.name else node.value
            continue
        try:
            values[node] = float((ARITHMETIC.get(node.op) or getattr(math, node.op))(*map(values.get, node.args)))
        except (ArithmeticError, ValueError):
            values[node] = math.nan
    return values[root]


SYMBOLS = {name: sympy.Symbol(name, real=True) for name in ("x", "lambda", "E", "α")}
SYMPY_FUNCTIONS = {
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "log2": lambda x: sympy.log(x, 2),
    "log10": lambda x: sympy.log(x, 10),
    "pow": operator.pow,
    "abs": sympy.Abs,
    "max": sympy.Max,
    "min": sympy.Min,
}
STEPS = {"floor", "ceil", "sign", "heaviside", "mod"}
SUM, PRODUCT, SIGNED, POWER, ATOM = range(5)
OPERATORS = {
    "+": (operator.add, SUM, PRODUCT),
    "-": (operator.sub, SUM, PRODUCT),
    "*": (operator.mul, PRODUCT, SIGNED),
    "/": (operator.truediv, PRODUCT, SIGNED),
}


def sympy_function(name):
    return SYMPY_FUNCTIONS.get(name) or getattr(sympy, name.replace("arc", "a"))


def random_formula(chance, depth, tightest=SUM):
    """Text with only the brackets that precedence needs, and the same expression built in SymPy."""

    def part(level=SUM):
        return random_formula(chance, depth - 1, level)

    match chance.choice(["binary"] * 4 + ["power", "sign", "call", "call", "if"]) if depth else "leaf":
        case "leaf":
            text = chance.choice([*SYMBOLS, "x", "x", "2", "0.5", "1.5e0", ".25", "3."])
            level, value = ATOM, SYMBOLS.get(text) or sympy.Rational(float(text))
        case "binary":
            combine, level, right_level = OPERATORS[sign := chance.choice("+-*/")]
            (left, a), (right, b) = part(level), part(right_level)
            text, value = left + chance.choice([sign, f" {sign} "]) + right, combine(a, b)
        case "power":
            (left, a), (right, b) = part(ATOM), random_formula(chance, min(depth - 1, 1), SIGNED)
            level, text, value = POWER, left + chance.choice(["^", "**"]) + right, a**b
        case "sign":
            inner, a = part(SIGNED)
            level, text, value = SIGNED, f"-{inner}", -a
        case "call":
            name = chance.choice(["exp", "sin", "tanh", "atan", "sqrt", "log"])
            inner, a = part()
            level, text, value = ATOM, f"{name}({inner})", sympy_function(name)(a)
        case "if":
            (yes, a), (no, b), name = part(), part(), chance.choice(list(SYMBOLS))
            level, text = -1, f"{yes} if {name} < 1.1 else {no}"
            value = sympy.Piecewise((a, SYMBOLS[name] < 1.1), (b, True))
    return (text if level >= tightest else f"({text})"), value


def agrees_with_sympy(text, expression, point):
    """False where a part of the formula is not real and moderate at the point."""
    node, exact = build(text), {SYMBOLS[name]: sympy.Float(value, 30) for name, value in point.items()}
    # SymPy has no derivative for a power of zero.
    if any(power.base == 0 for power in expression.atoms(sympy.Pow)):
        return False
    if not all(abs(evaluate(part, point)) < 1e6 for part in walk([node])):
        return False
    for ours, theirs in ((node, expression), (differentiate([node], "x")[0], expression.diff(SYMBOLS["x"]))):
        expected = complex(theirs.xreplace(exact).evalf(30))
        assert evaluate(ours, point) == pytest.approx(expected, rel=1e-8, abs=1e-9), text
    return True


def test_random_formulas_have_sympys_value_and_derivative():
    chance, compared = random.Random(1), 0
    for _ in range(600):
        text, expression = random_formula(chance, chance.randint(1, 3))
        compared += agrees_with_sympy(text, expression, {name: chance.uniform(0.2, 2) for name in SYMBOLS})
    assert compared > 500


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - STEPS))
def test_each_function_has_sympys_value_and_derivative(name):
    x, count = SYMBOLS["x"], FUNCTIONS[name][0] or 2
    text, expression = f"{name}({', '.join(['x', '1 - x*x'][:count])})", sympy_function(name)(*[x, 1 - x * x][:count])
    assert sum(agrees_with_sympy(text, expression, {"x": value}) for value in (-0.4, 0.3, 0.8, 1.7)) > 0


@pytest.mark.parametrize(
    ("text", "value", "slope"),
    [
        ("floor(x) + 10*ceil(x)", 32, 0),
        ("sign(-x) + 10*heaviside(x - 2.5)", 9, 0),
        ("mod(-x, 2) + x % 1", 2, 0),
        ("x*(1 < x <= 2.5) + (x != 2.5) + (x == 2.5)", 3.5, 1),
        ("x if x > 3 or not x > 1 and x else -x", -2.5, -1),
        ("2 × x − 3·x", -2.5, -1),
        ("-x^2 + 2^3^2", 505.75, -5),
    ],
)
def test_steps_conditions_and_typography(text, value, slope):
    node = build(text)
    assert [evaluate(one, {"x": 2.5}) for one in (node, *differentiate([node], "x"))] == [value, slope]


def test_any_name_is_the_users():
    names = ("E", "I", "S", "gamma", "lambda", "NO", "None", "in", "_0", "β")
    assert ParsedFormula(" + ".join(names)).names == names


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "__import__(os)",
        "exec(x)",
        "x.__class__",
        "x[0]",
        "(lambda: x)()",
        "(x for x in y)",
        "(x := 1)",
        "exp(*x)",
        "exp(x=1)",
        "exp(**x)",
        "exp(x)(x)",
        "x; y",
        "x // 2",
        "1,5*x",
        "2x",
        "1e999",
        "",
    ],
)
def test_only_arithmetic_is_accepted_and_nothing_runs(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        build(text)
    assert not list(tmp_path.iterdir())


def test_any_text_is_built_or_refused_without_a_crash():
    chance, built = random.Random(2), 0
    pieces = [*"xx12()(),+-*/^%<. ", "**", "==", " if ", " else ", " not ", " and ", "exp(", "max(", "1e308"]
    for _ in range(3000):
        try:
            built += bool(build("".join(chance.choices(pieces, k=chance.randint(1, 8)))))
        except InputError as error:
            assert error.message.endswith((".", "?"))
    assert built > 100


def test_large_formulas_work_and_larger_ones_are_refused():
    assert evaluate(build("+".join(["x"] * 2000)), {"x": 1}) == 2000
    assert evaluate(build("abs(" * DEEPEST_BRACKETS + "x" + ")" * DEEPEST_BRACKETS), {"x": -1}) == 1
    for text, message in [
        ("x" * (LONGEST_FORMULA + 1), "longer than 50,000 characters"),
        ("(" * 151 + "x" + ")" * 151, "nest more than 150 deep"),
        ("-" * 20_000 + "x", "too many operations"),
        ("x^" * 20_000 + "x", "too many operations"),
        ("x+" * 20_000 + "x", "too many operations"),
    ]:
        with pytest.raises(InputError, match=message):
            build(text)
