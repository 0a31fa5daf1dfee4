"""One optimisation problem: all that a chain, and an estimator that needs no residuals, know of it."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fitsweep.arrays import Indices, Mask, Vector
from fitsweep.objectives.constraints import Derivatives
from fitsweep.objectives.space import Space
from fitsweep.status import OK


class Problem(Protocol):
    """A loss to minimise over a space, perhaps under constraints.

    A subclass sets `space` and writes the abstract members; the others have defaults. A problem is not for two threads
    at once. An evaluation depends on its point alone, never on earlier ones.
    """

    space: Space

    @abstractmethod
    def evaluate(self, point: Vector) -> int:
        """Set `last_loss`, and return OK or the status that says why the point has no loss."""

    @abstractmethod
    def derivatives(self, point: Vector, places: Indices) -> Derivatives:
        """A smooth loss and the constraints, with their derivatives by the coordinates in `places`."""

    @property
    @abstractmethod
    def last_loss(self) -> float: ...

    @property
    @abstractmethod
    def evaluations(self) -> int:
        """How many points have been evaluated so far, with or without derivatives."""

    @property
    @abstractmethod
    def is_constrained(self) -> bool:
        """Whether it has constraints beyond its bounds."""

    def loss(self, point: Vector) -> float:
        """Infinite where the evaluation fails."""
        return self.last_loss if self.evaluate(point) == OK else math.inf

    @property
    def loss_name(self) -> str:
        """For messages."""
        return "the loss"

    @property
    def is_smooth(self) -> bool:
        return True

    @property
    def priorities(self) -> Indices:
        """The class of each parameter, for a method that admits them in turn."""
        return np.ones(len(self.space), dtype=np.int64)

    def frozen(self, point: Vector) -> Mask:
        """The coordinates that a local method cannot move from this point."""
        lower, upper = self.space.limits
        return lower >= upper

    @property
    def nuisance_names(self) -> tuple[str, ...]:
        """Unknowns outside the space, which every evaluation solves for."""
        return ()

    @property
    def nuisance_estimates(self) -> Vector:
        """Their values at the last evaluation."""
        return np.zeros(0)

    @property
    def noise_names(self) -> tuple[str, ...]:
        return self.nuisance_names

    def of_experiments(self, experiments: Sequence[int]) -> "Problem | None":
        """The problem that only these experiments pose, or None if it has none of them."""
        return None

    def set_deadline(self, deadline: float) -> None:
        """Make an evaluation that is still running at this time end with TIME_LIMIT. Quick ones need not."""
        return

    def begin_fit(self) -> None:
        """Forget any exception in the user's code. From now on, one fails every later evaluation too."""
        return

    def end_fit(self) -> str:
        """The message of the exception that the user's code raised since `begin_fit`, or an empty one."""
        return ""
