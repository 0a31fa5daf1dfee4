"""The sentence or clause for each kind of statement. A kind of study registers any of its own with `word.register`."""

import functools
from typing import Any

from fitsweep.findings.base import Statement, Worded, to_json
from fitsweep.report.wording.comparisons import word_comparison
from fitsweep.report.wording.obstacles import word_obstacle
from fitsweep.report.wording.reasons import word_reason
from fitsweep.report.wording.rivals import word_rivals
from fitsweep.report.wording.tests import word_test
from fitsweep.report.wording.warnings import word_warning

# Each gives None for a statement that is not of its topic.
_TOPICS = (word_obstacle, word_reason, word_warning, word_test, word_comparison, word_rivals)


def worded_json(findings: Any) -> Any:
    """The JSON that users get."""
    return to_json(findings, word)


@functools.singledispatch
def word(statement: Statement) -> str:
    if isinstance(statement, Worded):
        return statement.text
    for topic in _TOPICS:
        if text := topic(statement):
            return text
    raise AssertionError(f"{type(statement).__name__} has no wording")
