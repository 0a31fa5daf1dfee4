"""What is concluded from several cases together, as sentences."""

from fitsweep.findings.base import Statement


def word_comparison(statement: Statement) -> str | None:
    return None
