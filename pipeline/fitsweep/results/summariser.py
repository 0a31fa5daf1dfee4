"""How the cases of a kind of study are read together. The defaults suit a fit to measurements."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import ClassVar

import numpy as np

from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices, Vector
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.sweep import Summary
from fitsweep.study.kinds import kind_of
from fitsweep.study.plan import Plan


class Summariser:
    """A subclass must import nothing that compiles, so that stored findings are shown at once."""

    case_type: ClassVar[type[CaseFindings]] = CaseFindings
    # What `query` calls the loss where the config names no objective.
    default_objective: ClassVar[str] = "least_squares"
    # Whether `query` leaves out the parameters that are zero in every row.
    hides_zero_parameters: ClassVar[bool] = False

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @property
    def compared_axes(self) -> list[str]:
        """Those along which cases are alternatives, to be plotted and compared."""
        return list(self.plan.axes)

    def sample(self, cases: Indices, where: Mapping[str, object], most: int) -> Indices:
        """The cases to analyse, when there are too many for all."""
        if "replicate" in self.plan.axes and "replicate" not in where:
            cases = cases[self.plan.position_along("replicate", cases) == 0]
        return cases[np.unique(np.linspace(0, len(cases) - 1, most).round().astype(np.int64))]

    def by_interest(self, cases: Indices, losses: Vector) -> Indices:
        """The cases, with the one that best stands for them first."""
        return cases[np.argsort(losses, kind="stable")]

    def extended(self, summary: Summary) -> Summary:
        """With whatever this kind concludes from its cases together."""
        return summary


def summariser_of(archive: Archive) -> Summariser:
    return resolve_name(kind_of(archive.settings).summariser)(archive.plan)
