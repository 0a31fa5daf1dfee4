"""What is concluded about a river. Sections are numbered from 1, flows are in cfs, and oxygen and BOD in mg/l."""

from pydantic import Field

from fitsweep.findings.base import Estimates, Finding, Number, Numbers
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.predictions import Simulation
from fitsweep.results.summariser import Summariser


class Plant(Finding):
    section: int
    removal: Number
    flow_cfs: Number


class PipedFlow(Finding):
    """The `share` of a source's flow that takes one route."""

    source: str = Field(validation_alias="from", serialization_alias="from")
    to: str
    share: Number
    flow_cfs: Number
    miles: Number


class RiverPlan(Finding):
    """What is built, what that costs, and from `is_tributary` on, the state at the end of each section."""

    cost: Number
    cost_items: Estimates
    plants: tuple[Plant, ...]
    releases: Estimates
    routes: tuple[PipedFlow, ...]
    existing_removal: Number
    standard: Number
    lowest_oxygen: Number
    binding_sections: tuple[int, ...]
    violated_sections: tuple[int, ...]
    is_tributary: tuple[bool, ...]
    miles: Numbers
    oxygen: Numbers
    bod: Numbers
    flow_cfs: Numbers


class RiverFindings(CaseFindings):
    """The plan is the best, or the nearest to feasible where none is."""

    plan: RiverPlan | None = None


class RiverSimulation(Simulation):
    plan: RiverPlan


class RiverSummariser(Summariser):
    case_type = RiverFindings
    default_objective = "cost"
    # A river has hundreds of routes, nearly all of them unused.
    hides_zero_parameters = True
