"""The ranking of experiments, and the proposals for the next ones."""

from collections.abc import Iterator, Sequence

from fitsweep.findings.design import CaseDesign, DesignCriteria, Designs, NextExperiments, Proposal
from fitsweep.findings.obstacles import Unavailable
from fitsweep.report.blocks import Block, Heading, Section, TextTable, table, titled
from fitsweep.report.formats import joined, limits_text, number, to_resolution
from fitsweep.report.wording import word
from fitsweep.study.plan import describe_coords
from fitsweep.text import label_text

MOST_RANKED = 12

_AIMS = {
    "estimation": "determine the parameters",
    "discrimination": "tell apart",
    "blend": "determine the parameters and tell apart",
}


def designs_outline(designs: Designs) -> Iterator[Block]:
    if not designs.complete:
        yield "This archive is incomplete, so the findings may change."
    for design in designs.cases:
        yield Section(titled("Design", design.coords), list(design_blocks(design)))


def design_blocks(design: CaseDesign) -> Iterator[Block]:
    yield Heading("Information in the experiments that were run")
    yield _ranking_table("experiment", design.experiments)
    if design.pairs and len(design.experiments) > 2:
        yield _ranking_table("pair", design.pairs)
    if design.subsets:
        yield _ranking_table("subset", design.subsets)
    yield "Larger D and E, and smaller A, are better."
    yield Heading("What to run next")
    if isinstance(design.next, Unavailable):
        yield f"No proposal can be made: {word(design.next.unavailable)}."
    else:
        yield from _proposal_blocks(design.next)


def _ranking_table(noun: str, ranking: Sequence[DesignCriteria]) -> TextTable:
    rows = []
    for row in ranking[:MOST_RANKED]:
        criteria = (row.ln_det, row.smallest_eigenvalue, row.trace_of_inverse)
        rows.append([row.label, *("singular" if value is None else value for value in criteria)])
    return table([noun, "D: ln det", "E: smallest eigenvalue", "A: trace of inverse"], rows)


def _proposal_blocks(proposed: NextExperiments) -> Iterator[Block]:
    aim = f"{_AIMS[proposed.goal]} {joined(proposed.between)}".rstrip()
    yield f"The best of {proposed.candidates:,} candidates to {aim}, in order:"
    for step, proposal in enumerate(proposed.proposals, 1):
        yield f"{step}. {_proposal_text(proposal)}"
    yield _expected_errors_table(proposed)
    valley, determined = proposed.valley, proposed.newly_determined
    if valley:
        yield (
            f"The data do not determine {joined(valley.undetermined)}, so these figures depend on an arbitrary point "
            "in a valley of equally good fits. The last two columns show how they vary along it."
        )
    if sure := [name for name in determined if not valley or name in valley.determined_throughout]:
        yield f"The first of these would determine {joined(sure)}, which the present data do not."
    if unsure := [name for name in determined if name not in sure]:
        yield f"The first of these would determine {joined(unsure)} at this point, but not everywhere along the valley."
    for name, sd in proposed.assumed_sd.items():
        if any(name in proposal.measure for proposal in proposed.proposals):
            yield (
                f"This takes {name} to be measurable with a standard deviation of {number(sd, 2)}, the relative "
                f"precision of the present data{' at that arbitrary point' if valley else ''}. If it is not, set "
                "design.sd."
            )


def _proposal_text(proposal: Proposal) -> str:
    text = f"Candidate {proposal.name}: experiment" if proposal.name else "Experiment"
    changes = f"with {describe_coords(proposal.settings)}" if proposal.settings else "again"
    text += f" {proposal.like} {changes}, measuring {joined(proposal.measure)}"
    times = proposal.times or ()
    if len(times) == 1:
        text += f" at {label_text(times[0])}"
    elif times:
        text += f" at {len(times)} points from {label_text(times[0])} to {label_text(times[-1])}"
    text += f". It raises ln det by {proposal.ln_det_gain:.3g}"
    if proposal.separation is not None:
        text += f", and the rivals' predictions lie {proposal.separation**0.5:.3g} standard deviations apart"
    return f"{text}."


def _expected_errors_table(proposed: NextExperiments) -> TextTable:
    steps = [proposed.standard_errors_now, *(proposal.standard_errors for proposal in proposed.proposals)]
    valley, rows = proposed.valley, []
    titles = ["parameter", "taken as" if valley else "estimate", "std. error now"]
    titles += [f"after {step}" for step in range(1, len(steps))]
    for name, value in proposed.estimates.items():
        error = next((errors[name] for errors in steps if errors[name] is not None), None)
        rows.append([name, to_resolution(value, error), *(_error_text(errors[name]) for errors in steps)])
        if valley:
            values = limits_text(valley.values[name]) if name in valley.undetermined else ""
            rows[-1] += [values, " to ".join(dict.fromkeys(map(_error_text, valley.standard_errors[name])))]
    return table([*titles, "along the valley", f"{titles[-1]} there"] if valley else titles, rows)


def _error_text(error: float | None) -> str:
    return "unbounded" if error is None else number(error, 3)
