"""The parts of the outline that a kind of study supplies. The defaults suit a fit to measurements."""

from collections.abc import Iterator
from pkgutil import resolve_name
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

import numpy as np

from fitsweep.config.schema import Config
from fitsweep.errors import listing
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.predictions import Simulation
from fitsweep.findings.sweep import Summary
from fitsweep.report import case_tables, sentences
from fitsweep.report.blocks import Block, TextTable
from fitsweep.report.formats import number
from fitsweep.report.sweep_tables import best_fit_blocks
from fitsweep.report.wording import word
from fitsweep.study.kinds import kind_of
from fitsweep.study.plan import describe_coords
from fitsweep.text import count_of

if TYPE_CHECKING:
    from fitsweep.study.base import Study

OfCase = TypeVar("OfCase", bound=CaseFindings)
OfSummary = TypeVar("OfSummary", bound=Summary)
OfSimulation = TypeVar("OfSimulation", bound=Simulation)


class ReportParts(Generic[OfCase, OfSummary, OfSimulation]):
    sweep_title: ClassVar[str] = "Best fit of each case"
    case_title: ClassVar[str] = "The fit"
    result_title: ClassVar[str] = "Estimates"
    # Why the minima cannot be drawn in parallel coordinates, if they cannot.
    minima_plot_refusal: ClassVar[str] = ""

    def __init__(self, config: Config) -> None:
        self.config = config

    def aim(self, study: "Study") -> str:
        """What `check` says that the sweep does."""
        from fitsweep.analysis.fit_analysis import with_measurements

        observed = with_measurements(study).observations
        values = f"{count_of(len(observed), 'value')} of {listing(observed.responses)}"
        return (
            f"It fits {unknowns(study)} to {values} in {count_of(len(np.unique(observed.experiment)), 'experiment')}."
        )

    def sweep_sentences(self, summary: OfSummary) -> list[str]:
        return []

    def sweep_blocks(self, summary: OfSummary, most_rows: int) -> Iterator[Block]:
        """The cases side by side."""
        return best_fit_blocks(summary, most_rows)

    def case_sentences(self, case: OfCase) -> list[str]:
        """About the best fit, or the nearest miss where none is feasible."""
        return list(sentences.constraint_sentences(case.constraints or ()))

    def result_blocks(self, case: OfCase) -> Iterator[Block]:
        yield from case_tables.estimate_blocks(case)
        if case.constraints:
            yield case_tables.constraints_table(case.constraints)

    def overview_blocks(self, case: OfCase) -> list[Block]:
        """What the row of a sweep's only case leaves unsaid."""
        return []

    def appendix_blocks(self, case: OfCase) -> list[Block]:
        """For a full report only."""
        return []

    def minima_table(self, case: OfCase) -> TextTable:
        return case_tables.minima_table(case)

    def simulation_blocks(self, simulation: OfSimulation) -> Iterator[Block]:
        yield case_tables.predictions_table(simulation.predictions)
        place = describe_coords({**simulation.coords, **simulation.parameters})
        yield f"The loss is {number(simulation.loss, 8)}{f' at {place}' if place else ''}."
        yield from map(word, simulation.warnings)


def parts_of(config: Config) -> ReportParts:
    return resolve_name(kind_of(config).report_parts)(config)


def unknowns(study: "Study") -> str:
    return listing(study.plan.parameters, 12) or "no parameter"
