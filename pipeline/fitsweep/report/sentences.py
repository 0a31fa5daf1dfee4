"""Sentences that draw on several findings: about one case, and about a sweep."""

from collections.abc import Iterator, Sequence

from fitsweep.errors import listing
from fitsweep.findings.base import NO_LIMITS, Statement, Worded
from fitsweep.findings.case import CaseFindings, Combination, Constraint, ConstraintState, LimitsMethod
from fitsweep.findings.progress import Progress
from fitsweep.findings.sweep import LowestLoss
from fitsweep.findings.verdicts import UNDETERMINED, FixedByPriors, Unchecked, Verdict
from fitsweep.report.formats import estimate_text, joined, limits_text, number, share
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


def hopeless_sentences(cases: Sequence[CaseFindings]) -> list[str]:
    """What has to be said before anything else."""
    hopeless = [case for case in cases if case.hopeless]
    if not hopeless or len(cases) == 1:
        return [word(case.warnings[0]) for case in hopeless]
    place = describe_coords(hopeless[0].coords)
    share_of_cases = (
        "Every case is" if len(hopeless) == len(cases) else f"{len(hopeless):,} of the {len(cases):,} cases are"
    )
    if len(hopeless) == 1:
        return [f"At {place}: {word(hopeless[0].warnings[0])}"]
    return [f"{share_of_cases} hopeless. At {place}: {word(hopeless[0].warnings[0])}"]


def minima_sentence(case: CaseFindings) -> str:
    best, done, converged = case.minima[0], case.starts.done, case.starts.converged
    if case.hopeless:
        return f"The lowest loss that any start got to is {number(best.loss)}."
    text = f"The lowest loss is {number(best.loss)}, and {best.starts:,} of {count_of(done, 'start')} reached it."
    if case.iterations is not None and case.initial_loss is not None:
        text += f" The best came down from {number(case.initial_loss, 4)} in {count_of(case.iterations, 'iteration')}."
    if case.minima_found > 1:
        at_least = "" if all(minimum.resolved for minimum in case.minima) else "at least "
        text += f" There are {at_least}{case.minima_found:,} minima; the next has loss {number(case.minima[1].loss)}."
    elif done > 1:
        text += " No other minimum was found."
    if case.fits_on_plateaus:
        text += f" {count_of(case.fits_on_plateaus, 'fit')} stopped on plateaus, which are no minima."
    if converged > 1:
        odds = f"about {share(case.new_minimum_chance)}" if case.new_minimum_chance else f"under 1 in {converged:,}"
        further = "a further start" if converged == done else "a further start that converges"
        text += f" The chance that {further} finds a new one is {odds}."
    return text


def identifiability_sentence(case: CaseFindings) -> str:
    """Empty where there are no verdicts."""
    by_priors = [name for name, reason in case.reasons.items() if isinstance(_proposed(reason), FixedByPriors)]
    unchecked = _unchecked(case)
    is_all_unchecked = len(unchecked) == len(case.reasons)

    def listed(names: Sequence[str]) -> str:
        doubtful = [name for name in names if name in unchecked]
        if is_all_unchecked or not doubtful:
            return joined(names)
        return f"{joined(names)} ({'unchecked' if doubtful == names else f'{joined(doubtful)} unchecked'})"

    clauses = []
    if names := case.having(Verdict.IDENTIFIED):
        clauses.append(f"determine {listed(names)}")
    if names := [name for name in case.having(Verdict.WEAK) if name not in by_priors]:
        clauses.append(f"determine {listed(names)} only loosely")
    if names := case.having(Verdict.AMBIGUOUS):
        clauses.append(f"allow several separate values of {listed(names)}")
    if names := case.having(*UNDETERMINED):
        combinations = list(map(_combination_text, case.combinations))
        rest = f", but they do determine {joined(combinations)}" if combinations else ""
        clauses.append(f"do not determine {listed(names)}{rest}")
    subject = "By linear theory alone, the data" if is_all_unchecked else "The data"
    parts = [f"{'They' if index else subject} {clause}." for index, clause in enumerate(clauses)]
    if by_priors:
        parts.append(f"The priors, not the data, fix {listed(by_priors)}.")
    if names := case.having(Verdict.AT_BOUND):
        parts.append(f"The best fit has {joined(names)} on a bound.")
    if unchecked:
        parts.append("`fitsweep profile` makes the checks that are missing.")
    return " ".join(parts)


def _proposed(reason: Statement) -> Statement:
    return reason.proposal if isinstance(reason, Unchecked) else reason


def _combination_text(combination: Combination) -> str:
    values = combination.alternatives or (combination,)
    texts = []
    for one in values:
        limits = "" if one.limits == NO_LIMITS else f" (limits {limits_text(one.limits, one.value)})"
        texts.append(estimate_text(one.value, one.limits, combination.standard_error) + limits)
    return f"{combination.formula} = {' or '.join(texts)}"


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
    if len(fitted) > 1 and (ambiguous := [case for case in fitted if case.having(Verdict.AMBIGUOUS)]):
        names = joined(list(dict.fromkeys(name for case in ambiguous for name in case.having(Verdict.AMBIGUOUS))))
        yield f"In {len(ambiguous):,} of the {len(fitted):,} cases the data allow several separate values of {names}."
    if len(fitted) > 1 and (unchecked := sum(bool(_unchecked(case)) for case in fitted)):
        yield (
            f"In {unchecked:,} of the {len(fitted):,} cases some limits and verdicts rest on linear theory alone; "
            "`fitsweep profile` checks them."
        )
    if len(cases) > 1 and len(fitted) < len(cases):
        yield f"{len(cases) - len(fitted):,} of the {len(cases):,} cases have no converged fit."


def _unchecked(case: CaseFindings) -> list[str]:
    """The parameters that refits could check, and have not. The first release stored only sentences, and no checks."""
    return [
        name
        for name, reason in case.reasons.items()
        if isinstance(reason, Unchecked | Worded) and case.limits_method[name] == LimitsMethod.UNCHECKED
    ]


def warnings_by_case(cases: Sequence[CaseFindings], total: int) -> list[str]:
    """Each distinct warning of these cases, and where it holds. They are some of `total` cases."""
    places: dict[str, list[str]] = {}
    for case in cases:
        for warning in case.warnings[1:] if case.hopeless else case.warnings:
            places.setdefault(word(warning), []).append(describe_coords(case.coords))
    sentences = [
        f"{'In every case' if len(where) == total else listing(where, 3)}: {text}" for text, where in places.items()
    ]
    return sentences[:MOST_WARNINGS]
