"""The piping patterns that a river's searches start from."""

from collections.abc import Mapping

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.config.axes import StartsSettings
from fitsweep.errors import InputError, suggest, within
from fitsweep.kinds.river.decisions import Decisions
from fitsweep.study.starts import DEFAULT_COUNT

# The river's settings that sweep.values may vary. Any other name there holds a decision.
SWEPT_SETTINGS = ("standard", "temperature")


class PipingPatterns:
    """The listed plans and then drawn ones. A decision that a listed plan omits is left as things stand."""

    def __init__(self, settings: StartsSettings, decisions: Decisions, seed: int) -> None:
        self._decisions = decisions
        self._seed = seed
        self._listed = np.zeros((len(settings.guesses), len(decisions.space)))
        for number, given in enumerate(settings.guesses):
            with within("sweep", "starts", number):
                self._listed[number] = _complete_plan(decisions, given)
        self.count = settings.count or len(self._listed) or DEFAULT_COUNT

    def draw(self, number: int) -> Matrix:
        """A row for each start. `number` is the model's, and a river has only one."""
        missing = max(self.count - len(self._listed), 0)
        drawn = self._decisions.random_patterns(self._decisions.space.lower, missing, self._seed)
        return np.vstack([self._listed, drawn])[: self.count]


def _complete_plan(decisions: Decisions, given: Mapping[str, float]) -> Vector:
    plan = decisions.space.lower.copy()
    for name, value in given.items():
        check_decision(decisions, name, value)
        plan[decisions.space.names.index(name)] = value
    if np.bincount(decisions.group, plan[decisions.is_route]).max() > 1 + 1e-9:
        raise InputError("one source's shares add up to more than 1. Lower them.")
    return plan


def check_decision(decisions: Decisions, name: str, value: float) -> None:
    space = decisions.space
    if name not in space.names:
        advice = suggest(name, (*SWEPT_SETTINGS, *space.names), "decisions")
        message = f"this is not a decision, or it needs a pipe longer than river.longest_pipe. {advice}"
        raise InputError(message, (name,))
    place = space.names.index(name)
    if not space.lower[place] <= value <= space.upper[place]:
        raise InputError(f"{value:g} is outside [{space.lower[place]:g}, {space.upper[place]:g}].", (name,))
