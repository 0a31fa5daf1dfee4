"""A fit's residuals and statistical tests, as sentences and tables."""

from collections.abc import Iterator

from fitsweep.findings.obstacles import Unavailable
from fitsweep.findings.statistics import (
    Answer,
    ChiSquareTest,
    FTest,
    HypothesisTest,
    PortmanteauTest,
    Question,
    Statistics,
    Test,
    Validation,
)
from fitsweep.report.blocks import TextTable, table
from fitsweep.report.formats import number, share
from fitsweep.report.wording import word
from fitsweep.report.wording.tests import chance, claim

_TEST_TITLES = {
    Question.REGRESSION: "regression",
    Question.LACK_OF_FIT: "lack of fit",
    Question.PORTMANTEAU: "Portmanteau",
    Question.REFERENCE: "reference deviation",
}


def test_sentences(statistics: Statistics) -> Iterator[str]:
    """The overall lack of fit, each response's significant tests, and the validation."""
    if isinstance(statistics.lack_of_fit, HypothesisTest):
        yield word(statistics.lack_of_fit.conclusion)
    for question in (Question.PORTMANTEAU, Question.REFERENCE):
        chances = []
        for name, response in statistics.responses.items():
            test = response.tests[question]
            if isinstance(test, HypothesisTest) and test.significant:
                text = chance(test.p_value, isinstance(test.conclusion, Answer) and test.conclusion.is_upper_bound)
                chances.append(f"{name}: {text}" if len(statistics.responses) > 1 else text)
        if chances:
            yield f"{claim(question, significant=True)} ({'; '.join(chances)})."
    if isinstance(statistics.validation, Validation):
        yield word(statistics.validation.conclusion)


def responses_table(statistics: Statistics) -> TextTable:
    rows = [
        [name, row.values, number(row.rms_residual, 3), share(row.variation_explained), share(row.share_outside_2)]
        for name, row in statistics.responses.items()
    ]
    if len(rows) > 1:
        rows.append(["overall", statistics.values, "", share(statistics.variation_explained), ""])
    return table(["response", "values", "rms residual", "variation explained", "beyond ±2"], rows)


def tests_table(statistics: Statistics) -> TextTable:
    responses = statistics.responses
    tests: list[tuple[str, str, Test | Validation]] = [
        (title, name, response.tests[question])
        for question, title in _TEST_TITLES.items()
        for name, response in responses.items()
    ]
    if len(responses) > 1:
        tests.append(("lack of fit", "overall", statistics.lack_of_fit))
    tests.append(("validation", "overall", statistics.validation))
    rows = []
    missing: dict[tuple[str, str], list[str]] = {}
    for title, name, test in tests:
        if isinstance(test, Unavailable):
            missing.setdefault((title, word(test.unavailable)), []).append(name)
        else:
            rows.append([title, name, _statistic_text(test), word(test.conclusion)])
    for (title, reason), names in missing.items():
        rows.append(
            [title, "all" if len(names) >= len(responses) > 1 else ", ".join(names), "", f"Unavailable: {reason}."]
        )
    return table(["test", "response", "statistic", "conclusion"], rows)


def _statistic_text(test: FTest | ChiSquareTest | PortmanteauTest | Validation) -> str:
    match test:
        case FTest(f=ratio, degrees_of_freedom=(above, below)):
            return f"F({number(float(above), 3)}, {number(float(below), 3)}) = {number(ratio, 4)}"
        case ChiSquareTest(chi_square=squares, degrees_of_freedom=(dof,)):
            return f"χ²({number(float(dof), 3)}) = {number(squares, 4)}"
        case PortmanteauTest(q=q, lags=lags):
            return f"Q({lags}) = {number(q, 4)}"
    assert isinstance(test, Validation)
    return f"S = {number(test.sum_of_squares, 4)}"
