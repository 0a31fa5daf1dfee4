"""The axes of objectives and of estimators. A label is empty where that axis is not swept."""

from collections.abc import Mapping, Sequence
from typing import Any

from fitsweep.config.schema import Config
from fitsweep.data.observations import Observations
from fitsweep.errors import InputError, Key, suggest, within
from fitsweep.estimators.base import Estimator
from fitsweep.estimators.registry import DEFAULT_ESTIMATOR, DEFAULT_UNDER_CONSTRAINTS, parse_estimator, require_suitable
from fitsweep.model.builtin import BUILTIN_MODELS
from fitsweep.objectives.base import Objective
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.goal import Goal
from fitsweep.objectives.registry import DEFAULT_OBJECTIVE, parse_objective
from fitsweep.study.bound_model import BoundModel


def _key(kind: str, label: str) -> Key:
    return ("sweep", f"{kind}s", label) if label else (kind,)


class Methods:
    def __init__(
        self,
        config: Config,
        observations: Observations | None,
        experiments: Sequence[str],
        needs_likelihood: bool = False,
    ) -> None:
        self._is_default = not (config.estimator or config.sweep.estimators)
        self.objectives: dict[str, Objective] = {} if config.is_fit else {"": Goal(name="goal")}
        methods = config.sweep.objectives or {
            "": config.objective or {"name": "likelihood" if needs_likelihood else DEFAULT_OBJECTIVE}
        }
        for label, method in methods.items() if config.is_fit else ():
            assert observations is not None
            with within(*_key("objective", label)):
                self.objectives[label] = parse_objective(method)
                self.objectives[label].check(observations)
        self.chains: dict[str, tuple[Estimator, ...]] = {}
        default = DEFAULT_ESTIMATOR if config.is_fit and not config.constraints else DEFAULT_UNDER_CONSTRAINTS
        self._is_default &= not config.constraints
        for label, chain in (config.sweep.estimators or {"": config.estimator or (default,)}).items():
            with within(*_key("estimator", label)):
                self.chains[label] = _parse_chain(chain, experiments)

    def estimators(self, label: str, bound_model: BoundModel, problem: FitProblem) -> tuple[Estimator, ...]:
        builtin = bound_model.declaration.model.builtin
        if not (builtin and self._is_default):
            return self.chains[label]
        own = (parse_estimator({"name": name}) for name in BUILTIN_MODELS[builtin].estimators)
        return tuple(stage for stage in own if not stage.objection(problem))

    def require_suitable(self, label: str, stages: Sequence[Estimator], problem: FitProblem) -> None:
        with within(*_key("estimator", label)):
            for stage in stages:
                require_suitable(stage, problem)


def _parse_chain(chain: Sequence[Mapping[str, Any]], experiments: Sequence[str]) -> tuple[Estimator, ...]:
    stages = []
    for number, method in enumerate(chain):
        with within(*([number] if len(chain) > 1 else [])):
            stages.append(stage := parse_estimator(method))
            for label in set(stage.experiments or ()).difference(experiments):
                message = f"there is no experiment {label!r}. {suggest(label, experiments, 'experiments')}"
                raise InputError(message, ("experiments",))
            if stage.experiments and number == len(chain) - 1:
                message = "the last stage must fit all the data. Add a stage after it, or use data.where."
                raise InputError(message, ("experiments",))
    return tuple(stages)
