"""The ranking of experiments, and the proposals for the next ones."""

from collections.abc import Iterator, Sequence

from fitsweep.findings.design import CaseDesign, DesignCriteria, Designs, NextExperiments, Proposal
from fitsweep.findings.obstacles import Unavailable
from fitsweep.report.blocks import Block, Heading, Section, TextTable, table, titled
from fitsweep.report.formats import joined, number
from fitsweep.report.wording import word
from fitsweep.study.plan import describe_coords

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
    if names := proposed.newly_determined:
        yield f"The first of these would determine {joined(names)}, which the present data do not."
    for name, sd in proposed.assumed_sd.items():
        if any(name in proposal.measure for proposal in proposed.proposals):
            yield (
                f"This takes {name} to be measurable to ±{number(sd, 2)}, the relative precision of the present "
                "data. If it is not, set design.sd."
            )


def _proposal_text(proposal: Proposal) -> str:
    text = f"Candidate {proposal.name}: experiment" if proposal.name else "Experiment"
    changes = f"with {describe_coords(proposal.settings)}" if proposal.settings else "again"
    text += f" {proposal.like} {changes}, measuring {joined(proposal.measure)}"
    times = proposal.times or ()
    if len(times) == 1:
        text += f" at {number(times[0])}"
    elif times:
        text += f" at {len(times)} points from {number(times[0])} to {number(times[-1])}"
    text += f". It raises ln det by {proposal.ln_det_gain:.3g}"
    if proposal.separation is not None:
        text += f", and the rivals' predictions lie {proposal.separation**0.5:.3g} standard deviations apart"
    return f"{text}."


def _expected_errors_table(proposed: NextExperiments) -> TextTable:
    steps = [proposed.standard_errors_now, *(proposal.standard_errors for proposal in proposed.proposals)]
    rows = (
        [name, value, *("unbounded" if errors[name] is None else number(errors[name], 3) for errors in steps)]
        for name, value in proposed.estimates.items()
    )
    return table(["parameter", "estimate", "std. error now", *(f"after {step}" for step in range(1, len(steps)))], rows)
