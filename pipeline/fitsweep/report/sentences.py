"""Sentences that draw on several findings: about one case, and about a sweep."""

from collections.abc import Iterator, Sequence

from fitsweep.errors import listing
from fitsweep.findings.case import CaseFindings, Constraint, ConstraintState
from fitsweep.findings.progress import Progress
from fitsweep.findings.sweep import LowestLoss
from fitsweep.findings.verdicts import UNDETERMINED, Verdict
from fitsweep.report.formats import joined, number, share, with_error
from fitsweep.report.wording import word
from fitsweep.status import Status
from fitsweep.study.plan import describe_coords
from fitsweep.text import count_of

MOST_WARNINGS = 6


def progress_sentences(progress: Progress) -> Iterator[str]:
    fits = progress.fits
    if not progress.complete:
        missing = fits.planned - fits.done
        yield f"Incomplete: {missing:,} of the {fits.planned:,} fits are missing, so the findings may change."
    if progress.failures:
        reason, count = next(iter(progress.failures.items()))
        commonest = f"The commonest reason is {reason} ({count:,}): {Status[reason.upper()].advice}."
        yield f"{fits.failed:,} of {count_of(fits.done, 'fit')} did not converge. {commonest}"


def minima_sentence(case: CaseFindings) -> str:
    best, done = case.minima[0], case.starts.done
    text = f"The lowest loss is {number(best.loss)}, and {best.starts:,} of {count_of(done, 'start')} reached it."
    if case.minima_found > 1:
        at_least = "" if all(minimum.resolved for minimum in case.minima) else "at least "
        text += f" There are {at_least}{case.minima_found:,} minima; the next has loss {number(case.minima[1].loss)}."
    elif done > 1:
        text += " No other minimum was found."
    if done > 1:
        odds = f"about {share(case.new_minimum_chance)}" if case.new_minimum_chance else f"under 1 in {done:,}"
        text += f" The chance that a further start finds a new one is {odds}."
    return text


def identifiability_sentence(case: CaseFindings) -> str:
    """Empty where there are no verdicts."""
    parts = []
    if names := case.having(Verdict.IDENTIFIED):
        parts.append(f"The data determine {joined(names)}.")
    if names := case.having(Verdict.WEAK):
        parts.append(f"{'They' if parts else 'The data'} determine {joined(names)} only loosely.")
    if names := case.having(*UNDETERMINED):
        combinations = [
            f"{combination.formula} = {with_error(combination.value, combination.standard_error)}"
            for combination in case.combinations
        ]
        rest = f", but they do determine {joined(combinations)}" if combinations else ""
        parts.append(f"{'They' if parts else 'The data'} do not determine {joined(names)}{rest}.")
    if names := case.having(Verdict.AT_BOUND):
        parts.append(f"The best fit has {joined(names)} on a bound.")
    return " ".join(parts)


def constraint_sentences(constraints: Sequence[Constraint]) -> Iterator[str]:
    for state, verb in ((ConstraintState.BINDING, "bind"), (ConstraintState.BROKEN, "are broken")):
        if formulas := dict.fromkeys(constraint.formula for constraint in constraints if constraint.state == state):
            yield f"These constraints {verb}: {'; '.join(formulas)}."


def lowest_sentence(lowest: LowestLoss) -> str:
    others = f" (for {describe_coords(lowest.coords)})" if lowest.coords else ""
    text = f"The loss is lowest at {describe_coords(lowest.values)}{others}."
    if lowest.at_ends:
        text += f" That is an end of the range of {joined(lowest.at_ends)}, so a lower loss may lie beyond it."
    return text


def undetermined_sentences(cases: Sequence[CaseFindings]) -> Iterator[str]:
    fitted = [case for case in cases if case.minima]
    loose = [case for case in fitted if case.having(*UNDETERMINED)]
    if len(fitted) > 1 and loose:
        places = joined([describe_coords(case.coords) for case in loose[:4]])
        if len(loose) > 4:
            places += " and others"
        yield f"In {len(loose):,} of the {len(fitted):,} cases the data leave parameters undetermined: {places}."
    if len(cases) > 1 and len(fitted) < len(cases):
        yield f"{len(cases) - len(fitted):,} of the {len(cases):,} cases have no converged fit."


def warnings_by_case(cases: Sequence[CaseFindings], total: int) -> list[str]:
    """Each distinct warning of these cases, and where it holds. They are some of `total` cases."""
    places: dict[str, list[str]] = {}
    for case in cases:
        for warning in case.warnings:
            places.setdefault(word(warning), []).append(describe_coords(case.coords))
    sentences = [
        f"{'In every case' if len(where) == total else listing(where, 3)}: {text}" for text, where in places.items()
    ]
    return sentences[:MOST_WARNINGS]
