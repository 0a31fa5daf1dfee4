"""An optimum in sentences and tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from fitsweep.findings.case import Constraint
from fitsweep.findings.sweep import Summary
from fitsweep.kinds.optimum.findings import OptimumFindings, OptimumSimulation
from fitsweep.report.blocks import Block
from fitsweep.report.case_tables import constraints_table, values_table
from fitsweep.report.formats import number
from fitsweep.report.parts import ReportParts, unknowns
from fitsweep.report.sentences import constraint_sentences

if TYPE_CHECKING:
    from fitsweep.study.base import Study


class OptimumParts(ReportParts[OptimumFindings, Summary, OptimumSimulation]):
    case_title, result_title = "The result", "The optimum"

    def aim(self, study: "Study") -> str:
        return f"It minimises its goal over {unknowns(study)}."

    def result_blocks(self, case: OptimumFindings) -> Iterator[Block]:
        return _tables(case.estimates, case.quantities or {}, case.constraints or ())

    def overview_blocks(self, case: OptimumFindings) -> list[Block]:
        return list(self.result_blocks(case))

    def simulation_blocks(self, simulation: OptimumSimulation) -> Iterator[Block]:
        yield from _tables(simulation.parameters, simulation.quantities, simulation.constraints)
        yield from constraint_sentences(simulation.constraints)
        yield f"The loss is {number(simulation.loss, 8)}."


def _tables(
    parameters: Mapping[str, float], quantities: Mapping[str, float], constraints: Sequence[Constraint]
) -> Iterator[Block]:
    if parameters:
        yield values_table("parameter", parameters)
    if quantities:
        yield values_table("quantity", quantities)
    if constraints:
        yield constraints_table(constraints)
