"""A river's plan in sentences and tables."""

import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from fitsweep.findings.sweep import Summary
from fitsweep.kinds.river.findings import RiverFindings, RiverPlan, RiverSimulation
from fitsweep.report.blocks import Block, Gallery, Heading, Illustration, Plot, TextTable, table
from fitsweep.report.case_tables import MOST_MINIMA
from fitsweep.report.formats import joined, number, share
from fitsweep.report.parts import ReportParts, unknowns
from fitsweep.report.sweep_tables import best_fit_blocks
from fitsweep.study.plan import describe_coords
from fitsweep.text import count_of

if TYPE_CHECKING:
    from fitsweep.study.base import Study


class RiverParts(ReportParts[RiverFindings, Summary, RiverSimulation]):
    case_title, result_title = "The result", "The plan"
    minima_plot_refusal = "a river's minima differ in their pipes, which `minima()` lists."

    def aim(self, study: "Study") -> str:
        return f"It minimises the cost over {unknowns(study)}."

    def sweep_blocks(self, summary: Summary, most_rows: int) -> Iterator[Block]:
        return best_fit_blocks(summary, most_rows, with_estimates=False)

    def case_sentences(self, case: RiverFindings) -> list[str]:
        return [_plan_sentence(case.plan, "The nearest to a feasible plan")] if case.plan else []

    def result_blocks(self, case: RiverFindings) -> Iterator[Block]:
        if case.plan:
            yield Illustration(functools.partial(_oxygen_illustration, case))
            yield from _plan_tables(case.plan)

    def overview_blocks(self, case: RiverFindings) -> list[Block]:
        return list(self.result_blocks(case))

    def appendix_blocks(self, case: RiverFindings) -> list[Block]:
        return [Heading("Section by section"), _sections_table(case.plan)] if case.plan else []

    def minima_table(self, case: RiverFindings) -> TextTable:
        rows = []
        for rank, minimum in enumerate(case.minima[:MOST_MINIMA]):
            # Every plan has the removals and releases, which come first; the rest are the routes that it uses.
            fixed = len(case.plan.plants) + len(case.plan.releases) if case.plan else 0
            routes = ", ".join(f"{name} = {value:.2f}" for name, value in list(minimum.estimates.items())[fixed:])
            rows.append([rank, minimum.loss, minimum.starts, routes])
        return table(["minimum", "loss", "starts", "routes"], rows)

    def simulation_blocks(self, simulation: RiverSimulation) -> Iterator[Block]:
        yield _sections_table(simulation.plan)
        yield from _plan_tables(simulation.plan)
        yield _plan_sentence(simulation.plan, "This plan")
        yield f"The loss is {number(simulation.loss, 8)}."


def _oxygen_illustration(case: RiverFindings) -> Iterator[Block]:
    from fitsweep.kinds.river.plots import plot_oxygen

    name = f"{describe_coords(case.coords)} oxygen".lstrip()
    yield Gallery([Plot(name, functools.partial(plot_oxygen, case=case))])


def _plan_sentence(plan: RiverPlan, subject_if_broken: str) -> str:
    standard = f"the standard of {plan.standard:g} mg/l"
    if plan.violated_sections:
        sections = _sections_text(plan.violated_sections)
        return f"{subject_if_broken} breaks {standard} in {sections}, with only {plan.lowest_oxygen:.4g} mg/l."
    pipes = count_of(sum(route.miles > 0 for route in plan.routes), "pipe")
    binding = f", which binds in {_sections_text(plan.binding_sections)}" if plan.binding_sections else ""
    return f"The plan costs ${plan.cost:,.0f} and has {pipes}. It meets {standard}{binding}."


def _sections_text(numbers: Sequence[int]) -> str:
    return f"{'sections' if len(numbers) > 1 else 'section'} {joined(list(map(str, numbers)))}"


def _plan_tables(plan: RiverPlan) -> Iterator[TextTable]:
    rows = []
    for plant in plan.plants:
        if plant.removal > plan.existing_removal + 1e-6 and plant.flow_cfs > 1e-6:
            rows.append([f"plant {plant.section}", f"removes {plant.removal:.2%}", number(plant.flow_cfs, 4), ""])
    for section, flow in plan.releases.items():
        if flow:
            rows.append([f"augmentation {section}", "releases", number(flow, 4), ""])
    for route in plan.routes:
        action = f"sends {share(route.share)} to {route.to}"
        rows.append([route.source, action, number(route.flow_cfs, 4), number(route.miles, 3)])
    if rows:
        yield table(["who", "does", "cfs", "miles"], rows)
    items = [*sorted(plan.cost_items.items(), key=lambda item: -item[1]), ("total", plan.cost)]
    yield table(["cost item", "dollars"], ([name, f"{cost:,.0f}"] for name, cost in items))


def _sections_table(plan: RiverPlan) -> TextTable:
    rows = ([section, *cells] for section, cells in enumerate(zip(plan.flow_cfs, plan.bod, plan.oxygen), 1))
    return table(["section", "flow (cfs)", "BOD (mg/l)", "oxygen (mg/l)"], rows)
