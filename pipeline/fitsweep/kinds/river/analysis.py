"""Tells a river's plans apart by their pipes, and describes the best."""

from collections.abc import Mapping

import numpy as np

from fitsweep.analysis.base import Analysis
from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.case_selection import case_at
from fitsweep.analysis.minima import Basin, group_without_model
from fitsweep.arrays import Matrix, Vector
from fitsweep.findings.case import CaseFindings
from fitsweep.kinds.river.decisions import PLANT_TO_RIVER, POLLUTER_TO_PLANT
from fitsweep.kinds.river.findings import PipedFlow, Plant, RiverFindings, RiverPlan, RiverSimulation
from fitsweep.kinds.river.problem import RiverProblem
from fitsweep.kinds.river.study import RiverStudy
from fitsweep.study.base import Case

# In mg/l.
BINDING_OXYGEN = 1e-4


class RiverAnalysis(Analysis[RiverStudy, Case]):
    findings_type = RiverFindings

    def case_of(self, fits: CaseFits) -> Case:
        return self.study.case(fits.index)

    def find_basins(self, case: Case, values: Matrix, losses: Vector) -> list[Basin]:
        return group_without_model(losses, [_pipes_in_use(_river(case), plan) for plan in values], resolved=True)

    def estimates(self, case: Case, values: Vector) -> dict[str, float]:
        """Without the routes that are not used."""
        decisions = _river(case).decisions
        named = zip(decisions.space.names, decisions.without_idle_routes(values).tolist(), decisions.is_route)
        return {name: value for name, value, is_route in named if value > 0 or not is_route}

    def describe(self, findings: CaseFindings, case: Case, values: Vector) -> CaseFindings:
        return findings.updated(plan=_describe_plan(_river(case), values))

    def simulate_guess(self, where: Mapping[str, object]) -> RiverSimulation:
        case = self.study.case(case_at(self.study.plan, where))
        space = case.problem.space
        return self._simulation(case, np.clip(self.study.starts.draw(0)[0], space.lower, space.upper))

    def simulate_best(self, fits: CaseFits) -> RiverSimulation:
        return self._simulation(self.case_of(fits), fits.estimate[fits.ranking[0]])

    def _simulation(self, case: Case, values: Vector) -> RiverSimulation:
        return RiverSimulation(
            coords=case.coords,
            parameters=self.estimates(case, values),
            loss=case.problem.loss(values),
            plan=_describe_plan(_river(case), values),
        )


def _river(case: Case) -> RiverProblem:
    assert isinstance(case.problem, RiverProblem)
    return case.problem


def _pipes_in_use(problem: RiverProblem, values: Vector) -> bytes:
    outcome, used, _ = problem.outcome(values[None])
    return used[outcome.pipe_cost[0] > 1].tobytes()


def _describe_plan(problem: RiverProblem, values: Vector) -> RiverPlan:
    basin, decisions, settings = problem.basin, problem.decisions, problem.settings
    values, sites = decisions.without_idle_routes(values), (basin.sites + 1).tolist()
    outcome, used, _ = problem.outcome(values[None])
    reservoirs = [release.section for release in settings.augmentation]
    costs = {f"plant {site}": cost for site, cost in zip(sites, outcome.plant_cost[0])}
    costs |= {f"augmentation {section}": cost for section, cost in zip(reservoirs, outcome.release_cost[0])}
    routes = []
    for route, flow, cost in zip(used, outcome.route_flow[0], outcome.pipe_cost[0]):
        kind, target = decisions.kind[route], decisions.target[route]
        source = f"{'plant' if kind == PLANT_TO_RIVER else 'polluter'} {sites[decisions.source[route]]}"
        sink = f"plant {sites[target]}" if kind == POLLUTER_TO_PLANT else f"section {target + 1}"
        if flow > 1e-6:
            costs[f"pipe {source} to {sink}"] = cost
            share = values[decisions.first_route + route]
            routes.append(PipedFlow(source=source, to=sink, share=share, flow_cfs=flow, miles=decisions.miles[route]))
    margin = outcome.oxygen[0, problem.regulated] - settings.standard
    return RiverPlan(
        cost=outcome.cost[0],
        cost_items={name: cost for name, cost in costs.items() if cost >= 0.5},
        plants=tuple(
            Plant(section=site, removal=removal, flow_cfs=flow)
            for site, removal, flow in zip(sites, values, outcome.plant_flow[0])
        ),
        releases=dict(zip(map(str, reservoirs), values[len(sites) :])),
        routes=tuple(routes),
        existing_removal=settings.existing_removal,
        standard=settings.standard,
        lowest_oxygen=margin.min(initial=np.inf) + settings.standard,
        binding_sections=(problem.regulated[np.abs(margin) <= BINDING_OXYGEN] + 1).tolist(),
        violated_sections=(problem.regulated[margin < -BINDING_OXYGEN] + 1).tolist(),
        is_tributary=basin.is_tributary.tolist(),
        miles=(basin.head_miles + basin.length * ~basin.is_tributary).tolist(),
        oxygen=outcome.oxygen[0].tolist(),
        bod=outcome.bod[0].tolist(),
        flow_cfs=outcome.flow[0].tolist(),
    )
