"""What several cases show together, as tables."""

from collections.abc import Iterator, Sequence

from fitsweep.findings.case import CaseFindings
from fitsweep.findings.progress import Progress
from fitsweep.findings.sweep import Movement, ReplicateSpread, Summary
from fitsweep.findings.verdicts import Verdict
from fitsweep.report.blocks import Block, Heading, TextTable, table
from fitsweep.report.case_tables import MOST_PARAMETER_COLUMNS
from fitsweep.report.formats import limits_text, number, share
from fitsweep.report.wording import word
from fitsweep.status import Status
from fitsweep.study.plan import describe_coords

MOST_ROWS, MOST_GROUPS = 40, 12

# The mark after an estimate, and its meaning.
_MARKS = {
    Verdict.WEAK: ("~", "loosely determined"),
    Verdict.UNIDENTIFIED: ("?", "not determined"),
    Verdict.AT_BOUND: ("|", "on a bound"),
    Verdict.RUNAWAY: (">", "runs off"),
}


def best_fit_blocks(summary: Summary, most: int, with_estimates: bool = True) -> Iterator[Block]:
    """A row for each case, and notes on its marks and on what is left out."""
    cases = summary.originals[:most]
    every = list(dict.fromkeys(name for case in cases for name in (*case.estimates, *case.noise) if with_estimates))
    names = every[:MOST_PARAMETER_COLUMNS]
    titles = [*cases[0].coords, "loss", *names, "reached", "minima"]
    yield table(titles, (_best_fit_row(case, names) for case in cases))

    verdicts = {case.identifiability.get(name) for case in cases for name in names}
    key = [f"{mark} {meaning}" for verdict, (mark, meaning) in _MARKS.items() if verdict in verdicts]
    if len(every) > len(names):
        key.append(f"{len(every) - len(names)} more parameters are not shown")
    notes = [f"({'; '.join(key)})"] if key else []
    if hidden := len(summary.originals) - len(cases) + summary.cases_left_out:
        notes.append(f"{hidden:,} more cases are not listed; `fitsweep query --best` lists them all.")
    if len(summary.originals) < len(summary.cases):
        notes.append("These rows are replicate 0.")
    if notes:
        yield " ".join(notes)


def _best_fit_row(case: CaseFindings, names: Sequence[str]) -> list[object]:
    values, cells = case.estimates | case.noise, []
    for name in names:
        text, verdict = number(values.get(name)), case.identifiability.get(name)
        cells.append(f"{text} {_MARKS[verdict][0]}" if verdict in _MARKS else text)
    reached = case.minima[0].starts if case.minima else 0
    return [*case.coords.values(), case.loss, *cells, f"{reached}/{case.starts.done}", case.minima_found]


def replicate_blocks(summary: Summary) -> Iterator[Block]:
    if not (groups := summary.replicates[:MOST_ROWS]):
        return
    method = groups[0].method
    yield Heading("Estimates from synthetic data" if method == "synthetic" else f"Bootstrap of {method}")
    yield _replicates_table(groups)
    for reason in dict.fromkeys(word(group.limits_unavailable) for group in groups if group.limits_unavailable):
        yield f"Where a row has no limits: {reason}."


def _replicates_table(groups: Sequence[ReplicateSpread]) -> TextTable:
    rows = []
    for group in groups:
        for name, spread in group.parameters.items():
            cells = [spread.mean, number(spread.sd, 3), number(spread.bias, 3), limits_text(spread.limits)]
            rows.append([*group.coords.values(), name, group.replicates, *cells])
    titles = ["parameter", "replicates", "mean", "sd", "bias", f"{share(groups[0].level)} limits"]
    return table([*groups[0].coords, *titles], rows)


def movement_blocks(summary: Summary) -> Iterator[Block]:
    if summary.movements and not summary.replicates:
        yield Heading("How the estimates move")
        yield _movements_table(summary.movements[:MOST_GROUPS])


def _movements_table(movements: Sequence[Movement]) -> TextTable:
    rows = []
    for movement in movements:
        for name, moved in movement.parameters.items():
            extent = limits_text(moved.range) if moved.range else "-"
            cells = [extent, number(moved.standard_errors_apart, 3), moved.undetermined]
            rows.append([movement.axis, describe_coords(movement.coords), name, *cells])
    titles = ["across", "at", "parameter", "range of estimates", "std. errors apart", "cases undetermined"]
    kept = [column for column in range(len(titles)) if any(row[column] for row in rows)]
    return table([titles[column] for column in kept], ([row[column] for column in kept] for row in rows))


def failures_table(progress: Progress) -> TextTable:
    rows = ([label, count, Status[label.upper()].advice] for label, count in progress.failures.items())
    return table(["reason", "fits", "what it means"], rows)
