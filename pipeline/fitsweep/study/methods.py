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
from fitsweep.objectives.problem import Problem
from fitsweep.objectives.registry import DEFAULT_OBJECTIVE, parse_objective
from fitsweep.study.bound_model import BoundModel


def _key(kind: str, label: str) -> Key:
    return ("sweep", f"{kind}s", label) if label else (kind,)


class Methods:
    """Without `observations` there is no objective to choose, and the default estimator needs no residuals."""

    def __init__(
        self,
        config: Config,
        observations: Observations | None,
        experiments: Sequence[str],
        needs_likelihood: bool = False,
    ) -> None:
        self.objectives = {} if observations is None else _parse_objectives(config, observations, needs_likelihood)
        is_plain_fit = observations is not None and not config.constraints
        self._is_default = is_plain_fit and not (config.estimator or config.sweep.estimators)
        default = DEFAULT_ESTIMATOR if is_plain_fit else DEFAULT_UNDER_CONSTRAINTS
        self.chains: dict[str, tuple[Estimator, ...]] = {}
        for label, chain in (config.sweep.estimators or {"": config.estimator or (default,)}).items():
            with within(*_key("estimator", label)):
                self.chains[label] = _parse_chain(chain, experiments)

    def estimators(self, label: str, bound_model: BoundModel, problem: Problem) -> tuple[Estimator, ...]:
        builtin = bound_model.declaration.model.builtin
        if not (builtin and self._is_default):
            return self.chains[label]
        stages = (parse_estimator({"name": name}) for name in BUILTIN_MODELS[builtin].estimators)
        return tuple(stage for stage in stages if not stage.objection(problem))

    def require_suitable(self, label: str, stages: Sequence[Estimator], problem: Problem) -> None:
        with within(*_key("estimator", label)):
            for stage in stages:
                require_suitable(stage, problem)


def _parse_objectives(config: Config, observations: Observations, needs_likelihood: bool) -> dict[str, Objective]:
    default = {"name": "likelihood" if needs_likelihood else DEFAULT_OBJECTIVE}
    objectives = {}
    for label, method in (config.sweep.objectives or {"": config.objective or default}).items():
        with within(*_key("objective", label)):
            objectives[label] = parse_objective(method)
            objectives[label].check(observations)
    return objectives


def _parse_chain(chain: Sequence[Mapping[str, Any]], experiments: Sequence[str]) -> tuple[Estimator, ...]:
    stages = []
    for number, method in enumerate(chain):
        with within(*([number] if len(chain) > 1 else [])):
            stages.append(stage := parse_estimator(method))
            for label in stage.experiments or ():
                if label not in experiments:
                    message = f"there is no experiment {label!r}. {suggest(label, experiments, 'experiments')}"
                    raise InputError(message, ("experiments",))
            if stage.experiments and number == len(chain) - 1:
                message = "the last stage must fit all the data. Add a stage after it, or use data.where."
                raise InputError(message, ("experiments",))
    return tuple(stages)
