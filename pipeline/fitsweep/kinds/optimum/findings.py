"""What is concluded about an optimum."""

from fitsweep.findings.base import Estimates
from fitsweep.findings.case import CaseFindings, Constraint
from fitsweep.findings.predictions import Simulation
from fitsweep.results.summariser import Summariser


class OptimumFindings(CaseFindings):
    """`quantities` are the model's states, definitions and outputs at the optimum."""

    quantities: Estimates | None = None


class OptimumSimulation(Simulation):
    quantities: Estimates
    constraints: tuple[Constraint, ...]


class OptimumSummariser(Summariser):
    case_type = OptimumFindings
    default_objective = "goal"
