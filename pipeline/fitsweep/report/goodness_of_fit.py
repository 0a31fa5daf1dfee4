"""A fit's residuals and statistical tests, as sentences and tables."""

from collections.abc import Iterator

from fitsweep.findings.obstacles import Cause, Unavailable, unavailable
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
from fitsweep.report.blocks import Block, Heading, TextTable, table
from fitsweep.report.formats import number, percent, share
from fitsweep.report.wording import word
from fitsweep.report.wording.tests import chance, claim
from fitsweep.text import count_of

MOST_NAMED = 8
# The share of the level for each response's lack of fit, once the overall test has had all of it.
SECOND_LOOK = 0.2

_TEST_TITLES = {
    Question.REGRESSION: "regression",
    Question.LACK_OF_FIT: "lack of fit",
    Question.PORTMANTEAU: "Portmanteau",
    Question.REFERENCE: "reference deviation",
}


def test_sentences(statistics: Statistics) -> Iterator[str]:
    """The overall lack of fit, the tests that stand out among those of the responses, and the validation."""
    overall = statistics.lack_of_fit
    if isinstance(overall, HypothesisTest):
        # A sum over many responses can drown the plain misfit of one.
        drowned = [] if overall.significant else list(_alarms(statistics, Question.LACK_OF_FIT, SECOND_LOOK))
        yield from drowned or [word(overall.conclusion)]
    for question in (Question.PORTMANTEAU, Question.REFERENCE):
        yield from _alarms(statistics, question)
    if isinstance(statistics.validation, Validation):
        yield word(statistics.validation.conclusion)


def _alarms(statistics: Statistics, question: Question, share_of_level: float = 1.0) -> Iterator[str]:
    """A sentence for each claim. The responses share the level, so that many of them raise no more false alarms."""
    answers: dict[str, dict[str, Answer]] = {}
    for name, response in statistics.responses.items():
        test = response.tests[question]
        if not isinstance(test, HypothesisTest) or not test.significant:
            continue
        if len(statistics.responses) == 1:
            yield word(test.conclusion)
        elif not isinstance(test.conclusion, Answer):
            yield f"{name}: {word(test.conclusion)}"
        elif test.p_value < share_of_level * test.conclusion.significance / test.conclusion.among:
            answers.setdefault(claim(test.conclusion), {})[name] = test.conclusion
    for text, named in answers.items():
        details = [f"{name}: {chance(answer.p_value, answer.is_upper_bound)}" for name, answer in named.items()]
        if len(details) > MOST_NAMED:
            details[MOST_NAMED:] = [f"{len(details) - MOST_NAMED} more"]
        first = next(iter(named.values()))
        level = percent(share_of_level * first.significance)
        if first.among > 1:
            details.append(f"tested at {level} over the {first.among} responses together")
        yield f"{text} ({'; '.join(details)})."


def responses_table(statistics: Statistics) -> TextTable:
    rows = []
    for name, row in statistics.responses.items():
        explained = _variation_text(row.variation_explained, row.outliers or 0)
        rows.append([name, row.values, number(row.rms_residual, 3), explained, share(row.share_outside_2)])
    if len(rows) > 1:
        outliers = sum(row.outliers or 0 for row in statistics.responses.values())
        rows.append(["overall", statistics.values, "", _variation_text(statistics.variation_explained, outliers), ""])
    return table(["response", "values", "rms residual", "variation explained", "beyond ±2"], rows)


def _variation_text(explained: float | None, outliers: int) -> str:
    if explained is None:
        return "-"
    text = "none: worse than the mean" if explained < -0.001 else share(explained if explained >= 0.0005 else 0)
    return f"{text}, without {count_of(outliers, 'outlier')}" if outliers else text


def test_blocks(statistics: Statistics) -> list[Block]:
    """The table of tests under its heading, or nothing if it is empty."""
    tests = tests_table(statistics)
    return [Heading("Statistical tests"), tests] if tests.rows else []


def tests_table(statistics: Statistics) -> TextTable:
    """A test that cannot be made is listed only if the config asks for it."""
    responses = statistics.responses
    rows = []
    missing: dict[tuple[str, str], list[str]] = {}
    for title, name, test, is_asked in _listed_tests(statistics):
        if not isinstance(test, Unavailable):
            rows.append([title, name, _statistic_text(test), word(test.conclusion)])
        elif is_asked:
            missing.setdefault((title, word(test.unavailable)), []).append(name)
    for (title, reason), names in missing.items():
        rows.append(
            [title, "all" if len(names) >= len(responses) > 1 else ", ".join(names), "", f"Unavailable: {reason}."]
        )
    return table(["test", "response", "statistic", "conclusion"], rows)


def _listed_tests(statistics: Statistics) -> Iterator[tuple[str, str, Test | Validation, bool]]:
    """The title, the response, the test, and whether it was asked for."""
    responses = statistics.responses
    for question, title in _TEST_TITLES.items():
        tests = {name: response.tests[question] for name, response in responses.items()}
        # A reference deviation for one response does not ask for the test of the others.
        with_sd = {name: test for name, test in tests.items() if test != unavailable(Cause.NO_REFERENCE_SD)}
        for name, test in (with_sd or tests).items():
            yield title, name, test, question in statistics.asked
    if len(responses) > 1:
        yield "lack of fit", "overall", statistics.lack_of_fit, False
    with_table = [unavailable(Cause.NO_VALIDATION_ROWS), unavailable(Cause.VALIDATION_FAILS)]
    yield "validation", "overall", statistics.validation, statistics.validation in with_table


def _statistic_text(test: FTest | ChiSquareTest | PortmanteauTest | Validation) -> str:
    match test:
        case FTest(f=ratio, degrees_of_freedom=(above, below)):
            return f"F({number(float(above), 3)}, {number(float(below), 3)}) = {number(ratio, 4)}"
        case ChiSquareTest(chi_square=squares):
            dof = test.chi_square_degrees or test.degrees_of_freedom[0]
            return f"χ²({number(float(dof), 3)}) = {number(squares, 4)}"
        case PortmanteauTest(q=q, lags=lags):
            return f"Q({lags}) = {number(q, 4)}"
    assert isinstance(test, Validation)
    return f"S = {number(test.sum_of_squares, 4)}"
