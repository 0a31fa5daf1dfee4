"""Turns `optimise` into an ordinary model output, read at one made-up point."""

from collections.abc import Mapping
from typing import Any

from fitsweep.config.optimisation import OptimiseSettings
from fitsweep.errors import InputError, within

GOAL = "_goal"


def with_goal(raw: Mapping[str, Any]) -> Mapping[str, Any]:
    if raw.get("optimise") is None:
        return raw
    import pandas

    with within("optimise"):
        goal = OptimiseSettings.parse(raw["optimise"])
    sections = {name: raw.get(name) or {} for name in ("model", "data", "sweep")}
    for name, section in sections.items():
        if not isinstance(section, Mapping):
            raise InputError("this should be a mapping (key: value).", (name,))
    model, data, sweep = sections.values()
    unwanted = [("objective",)] * ("objective" in raw) + [
        ("data", key) for key in ("measurements", "validation") if key in data
    ]
    for key in (
        *unwanted,
        *(("sweep", key) for key in ("objectives", "subsets", "replicates", "models") if key in sweep),
    ):
        raise InputError("this belongs to a fit to measurements, which `optimise` replaces. Remove one.", key)
    if goal.at is None and model.get("odes") and not model.get("steady_state"):
        raise InputError("say `at` what time the goal is read, or set model.steady_state.", ("optimise",))
    if "python" in model:
        raise InputError("a goal needs a model of formulas. Fit the Python model to a table of targets.", ("optimise",))
    point = pandas.DataFrame({model.get("independent", "time"): [goal.at or 0.0], GOAL: [0.0]})
    outputs = {**(model.get("outputs") or {}), GOAL: goal.loss}
    return {**raw, "model": {**model, "outputs": outputs}, "data": {**data, "measurements": point}, "objective": "goal"}
