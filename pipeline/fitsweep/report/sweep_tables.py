"""What several cases show together, as tables."""

from collections.abc import Iterator, Mapping, Sequence

from fitsweep.findings.base import NO_LIMITS, Coords
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.progress import Progress
from fitsweep.findings.sweep import (
    BranchCounts,
    EstimateRange,
    Influence,
    LeaveOneOut,
    Movement,
    ReplicateSpread,
    Sharing,
    Spread,
    Summary,
)
from fitsweep.findings.verdicts import UNDETERMINED, Verdict
from fitsweep.report.blocks import Block, Heading, TextTable, labels_apart, table, titled
from fitsweep.report.case_tables import MOST_PARAMETER_COLUMNS
from fitsweep.report.formats import (
    estimate_text,
    joined,
    limits_text,
    number,
    share,
    to_resolution,
)
from fitsweep.report.wording import word
from fitsweep.status import Status
from fitsweep.study.plan import describe_coords
from fitsweep.text import count_of, label_text

MOST_ROWS, MOST_GROUPS = 40, 12

# The mark after an estimate, and its meaning.
_MARKS = {
    Verdict.WEAK: ("~", "loosely determined"),
    Verdict.UNIDENTIFIED: ("?", "not determined"),
    Verdict.AT_BOUND: ("|", "on a bound"),
    Verdict.RUNAWAY: (">", "runs off"),
    Verdict.AMBIGUOUS: ("*", "another value fits as well"),
}
_SHARING = {
    Sharing.SOME: "Where subsets share values, the standard error is that of their difference, which allows for it.",
    Sharing.ALL: (
        "Cases that fit the same data are not independent. Their distance is in standard errors of one estimate: it "
        "shows how much the choice matters, and is no test."
    ),
}


def best_fit_blocks(summary: Summary, most: int, with_estimates: bool = True) -> Iterator[Block]:
    """A row for each case, and notes on its marks and on what is left out."""
    cases = summary.originals[:most]
    every = list(dict.fromkeys(name for case in cases for name in (*case.estimates, *case.noise) if with_estimates))
    names = every[:MOST_PARAMETER_COLUMNS]
    titles = [*cases[0].coords, "loss", *names, "reached", "minima"]
    places = _coords_cells([summary.as_read(case.coords) for case in cases])
    yield table(titles, ([*place, *_best_fit_cells(case, names)] for place, case in zip(places, cases)))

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


def _coords_cells(places: Sequence[Coords]) -> list[list[str]]:
    """A row for each, in which different labels never print alike."""
    columns = [labels_apart([place[axis] for place in places]) for axis in places[0]]
    return [[column[row] for column in columns] for row in range(len(places))]


def _best_fit_cells(case: CaseFindings, names: Sequence[str]) -> list[object]:
    values, cells = case.estimates | case.noise, []
    for name in names:
        verdict = case.identifiability.get(name)
        text = number(values.get(name))
        if name in case.estimates and verdict not in UNDETERMINED:
            text = estimate_text(values[name], case.limits.get(name, NO_LIMITS), case.standard_errors.get(name))
        cells.append(f"{text} {_MARKS[verdict][0]}" if verdict in _MARKS else text)
    reached = case.minima[0].starts if case.minima else 0
    return [case.loss, *cells, f"{reached}/{case.starts.done}", case.minima_found]


def replicate_blocks(summary: Summary) -> Iterator[Block]:
    if not (groups := summary.replicates[:MOST_ROWS]):
        return
    method = groups[0].method
    yield Heading("Estimates from synthetic data" if method == "synthetic" else f"Bootstrap of {method}")
    yield _replicates_table(summary, groups)
    notes: dict[str, dict[str, None]] = {}
    for group in groups:
        for name, spread in _spreads(group).items():
            if statement := spread.unavailable or spread.caveat:
                notes.setdefault(word(statement), {})[name] = None
    for note, names in notes.items():
        yield f"{'For each of' if len(names) > 1 else 'For'} {joined(list(names))}: {note}."
    for reason in dict.fromkeys(word(group.limits_unavailable) for group in groups if group.limits_unavailable):
        yield f"Where a row has no limits: {reason}."
    reference = "the truth" if method == "synthetic" else "replicate 0"
    yield from _branch_sentences([group.branches for group in groups], "replicate", reference)


def _spreads(group: ReplicateSpread) -> Mapping[str, Spread]:
    return group.parameters | group.combinations


def _replicates_table(summary: Summary, groups: Sequence[ReplicateSpread]) -> TextTable:
    rows = []
    for place, group in zip(_coords_cells([summary.as_read(group.coords) for group in groups]), groups):
        for name, spread in _spreads(group).items():
            limits = "not determined" if spread.unavailable else limits_text(spread.limits, spread.mean)
            mean = estimate_text(spread.mean, spread.limits, spread.sd)
            rows.append([*place, name, group.replicates, mean, number(spread.sd, 3), number(spread.bias, 3), limits])
    titles = ["parameter", "replicates", "mean", "sd", "bias", f"{share(groups[0].level)} limits"]
    return table([*groups[0].coords, *titles], rows)


def _branch_sentences(counts: Sequence[BranchCounts], noun: str, reference: str) -> Iterator[str]:
    parts = []
    if count := sum(each.other_minimum for each in counts):
        parts.append(f"For {count_of(count, noun)} it is an equally good minimum other than the one listed first.")
    if count := sum(each.relabelled for each in counts):
        parts.append(f"{count_of(count, noun)} found only its mirror image, which was relabelled.")
    if count := sum(each.left_out for each in counts):
        parts.append(f"{count_of(count, noun)} found only another, and had to be left out; more starts may mend that.")
    if parts or any(each.with_several for each in counts):
        yield " ".join([f"Where several solutions fit, these figures hold only for that of {reference}.", *parts])


def movement_blocks(summary: Summary) -> Iterator[Block]:
    if (movements := summary.movements[:MOST_GROUPS]) and not summary.replicates:
        yield Heading("How the estimates move")
        yield _movements_table(summary, movements)
        ranges = [moved for movement in movements for moved in movement.parameters.values() if moved.determined > 1]
        yield from (text for kind, text in _SHARING.items() if any(moved.shared_data == kind for moved in ranges))
        yield from _branch_sentences([movement.branches for movement in movements], "case", "one reference case")
    for tested in summary.leave_one_out[:MOST_GROUPS]:
        yield Heading(titled("Each experiment against the others", tested.coords))
        yield _influence_table(tested)
        yield (
            "A row gives the parameter in which that experiment departs most, once any discordant ones above it are "
            "set aside. The p-values allow for the number of experiments and parameters."
        )


def _movements_table(summary: Summary, movements: Sequence[Movement]) -> TextTable:
    rows = []
    for movement in movements:
        for name, moved in movement.parameters.items():
            ends = [summary.as_read({movement.axis: label})[movement.axis] for label in moved.at or ()]
            has_ends = summary.left_out_of and movement.axis == "subset" and moved.determined > 1
            apart = number(moved.standard_errors_apart if moved.determined > 1 else None, 3)
            cells = [_range_text(moved), " to ".join(map(label_text, ends)) if has_ends else "", apart]
            place = describe_coords(summary.as_read(movement.coords))
            rows.append([movement.axis, place, name, *cells, moved.undetermined])
    titles = ["across", "at", "parameter", "range of estimates", "ends", "std. errors apart", "cases undetermined"]
    kept = [column for column in range(len(titles)) if any(row[column] for row in rows)]
    return table([titles[column] for column in kept], ([row[column] for column in kept] for row in rows))


def _range_text(moved: EstimateRange) -> str:
    """One value, if the ends agree as far as the estimates are known."""
    if not moved.range:
        return "-"
    ends = [to_resolution(end, moved.standard_error) for end in moved.range]
    if moved.standard_error is None and moved.range[0] != moved.range[1]:
        return limits_text(moved.range)
    return " to ".join(dict.fromkeys(ends))


def _influence_table(tested: LeaveOneOut) -> TextTable:
    rows = (
        [
            row.experiment,
            row.parameter,
            f"{row.standard_errors:+.1f}",
            _p_text(row.p_value),
            *_with_and_without(row),
            "discordant" if row.significant else "",
        ]
        for row in tested.experiments[:MOST_GROUPS]
    )
    return table(["experiment", "parameter", "std. errors off", "p", "estimate with it", "without it", ""], rows)


def _p_text(p_value: float) -> str:
    return number(p_value, 2) if p_value > 1e-300 else "<1e-300"


def _with_and_without(row: Influence) -> list[str]:
    return [
        "-" if value is None else to_resolution(value, row.standard_error) for value in (row.with_it, row.without_it)
    ]


def across_case_sentences(summary: Summary) -> list[str]:
    """What leaving out each experiment shows."""
    sentences = []
    for tested in summary.leave_one_out[:MOST_GROUPS]:
        discordant = [row for row in tested.experiments if row.significant]
        if discordant or len(summary.leave_one_out) == 1:
            text = _discordance_sentence(discordant, len(tested.experiments))
            sentences.append(f"{describe_coords(tested.coords)}: {text}" if tested.coords else text)
    return sentences


def _discordance_sentence(discordant: Sequence[Influence], tested: int) -> str:
    if not discordant:
        return "No experiment departs from the others by more than chance allows."
    worst, others = discordant[0], [row.experiment for row in discordant[1:]]
    name, side = worst.parameter, "above" if worst.standard_errors > 0 else "below"
    size = f"{abs(worst.standard_errors):.1f} standard errors {side} theirs (p = {_p_text(worst.p_value)})"
    text = f"Experiment {worst.experiment} disagrees with the others: its {name} lies {size}."
    if worst.without_it is not None:
        with_it, without_it = _with_and_without(worst)
        text += f" Without {worst.experiment}, {name} is {without_it} rather than {with_it}."
    if others:
        text += f" {joined(others)} {'disagree' if len(others) > 1 else 'disagrees'} too."
    if 2 * len(discordant) >= tested:
        return f"{text} The experiments differ among themselves, so fit {name} with `per: experiment`."
    return f"{text} Check {'those experiments' if others else 'that experiment'}, or fit {name} with `per: experiment`."


def failures_table(progress: Progress) -> TextTable:
    rows = ([label, count, Status[label.upper()].advice] for label, count in progress.failures.items())
    return table(["reason", "fits", "what it means"], rows)
