"""What only several cases together show: rival models, the spread over replicates, and how estimates move."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fitsweep.analysis.records import Record
from fitsweep.study.plan import Label

FEWEST_REPLICATES = 20


def along(cases: Sequence[Record], axis: str) -> Iterator[tuple[dict[str, Label], list[Record]]]:
    """The fitted cases in groups that differ only along one axis, each with its other coordinates."""
    groups: dict[tuple[tuple[str, Label], ...], list[Record]] = {}
    for case in cases:
        if axis in case["coords"] and case["loss"] is not None:
            groups.setdefault(tuple(item for item in case["coords"].items() if item[0] != axis), []).append(case)
    return ((dict(key), members) for key, members in groups.items())


def compare_models(cases: Sequence[Record], config: Mapping[str, Any]) -> list[Record]:
    comparisons = []
    for coords, rivals in along(cases, "model"):
        if len(rivals) < 2 or not all(case["statistics"] for case in rivals):
            continue
        statistics, labels = [case["statistics"] for case in rivals], [case["coords"]["model"] for case in rivals]
        priors = [config["sweep"]["models"][label]["prior"] for label in labels]
        shares, reason = _posterior_shares(rivals, priors, config)
        criterion = "aicc" if all(one["criteria"].get("aicc") is not None for one in statistics) else "aic"
        scores = [one["criteria"].get(criterion) for one in statistics]
        weights = [None] * len(rivals) if None in scores else _normalised([-score / 2 for score in scores])
        rows = [
            {
                "model": label,
                "parameters": own["parameters"],
                "loss": case["loss"],
                **{key: own["criteria"].get(key) for key in ("aic", "aicc", "bic")},
                "akaike_weight": weight,
                "posterior_share": share,
                "lack_of_fit": own["lack_of_fit"],
            }
            for label, case, own, weight, share in zip(labels, rivals, statistics, weights, shares)
        ]
        comparisons.append(
            {"coords": coords, "models": rows, "posterior_unavailable": reason, "conclusion": _choose(rows, criterion)}
        )
    return comparisons


def _normalised(logs: Sequence[float]) -> list[Any]:
    weights = np.exp(np.array(logs) - max(logs))
    return (weights / weights.sum()).tolist()


def _posterior_shares(
    rivals: Sequence[Record], priors: Sequence[float], config: Mapping[str, Any]
) -> tuple[list[Any], str | None]:
    """Stewart, Henson and Box (1996), for least squares."""
    statistics, method = [case["statistics"] for case in rivals], _objective(rivals[0], config)
    given = sum(entry["degrees_of_freedom"] for entry in config["statistics"]["pure_error"].values())
    dof = given or min(one["pure_error"]["degrees_of_freedom"] for one in statistics)
    if method == "likelihood" and statistics[0]["noise_is_given"]:
        fits = [-case["loss"] for case in rivals]
    elif not method.endswith("least_squares"):
        return [None] * len(rivals), "it needs least squares, or a likelihood whose noise is given"
    elif statistics[0]["noise_is_given"]:
        fits = [-case["loss"] / 2 for case in rivals]
    elif dof and all(case["loss"] > 0 for case in rivals):
        fits = [-dof / 2 * math.log(case["loss"]) for case in rivals]
    else:
        return [None] * len(rivals), "it needs replicates, standard deviations or statistics.pure_error"
    penalties = [one["parameters"] / 2 * math.log(2) for one in statistics]
    return _normalised([math.log(prior) + fit - penalty for prior, fit, penalty in zip(priors, fits, penalties)]), None


def _objective(case: Record, config: Mapping[str, Any]) -> str:
    label = case["coords"].get("objective")
    return (config["sweep"]["objectives"][label] if label else config.get("objective") or {"name": "least_squares"})[
        "name"
    ]


def _choose(rows: Sequence[Record], criterion: str) -> str:
    if any(row[criterion] is None for row in rows):
        return "The models cannot be ranked, because not all of them have information criteria."
    best, second = sorted(rows, key=lambda row: row[criterion])[:2]
    gap, name = second[criterion] - best[criterion], {"aic": "AIC", "aicc": "AICc"}[criterion]
    if gap < 2:
        return f"The data hardly tell {best['model']} from {second['model']}: their {name} differs by only {gap:.2g}."
    favour = "strongly favour" if gap > 10 else "favour"
    return f"The data {favour} {best['model']}: its {name} is {gap:.3g} below that of {second['model']}."


def replicate_spread(cases: Sequence[Record], config: Mapping[str, Any]) -> list[Record]:
    """Percentile intervals. A bootstrap's replicate 0 is the measurements themselves, and is not part of them."""
    settings, level, records = config["sweep"].get("replicates"), config["statistics"]["level"], []
    for coords, members in along(cases, "replicate"):
        is_synthetic = settings["method"] == "synthetic"
        drawn = [case for case in members if is_synthetic or case["coords"]["replicate"] > 0]
        original: Record = next((case["estimates"] for case in members if case["coords"]["replicate"] == 0), {})
        centres, parameters = settings["truth"] if is_synthetic else original, {}
        for name in dict.fromkeys(name for case in drawn for name in (*case["estimates"], *case["derived"])):
            found = (case["estimates"].get(name, case["derived"].get(name, {}).get("value")) for case in drawn)
            values = np.array([value for value in found if value is not None] or [np.nan])
            centre = centres.get(name, centres.get(name.partition("[")[0]))
            is_enough = len(values) >= FEWEST_REPLICATES
            parameters[name] = {
                "mean": values.mean(),
                "sd": values.std(ddof=1) if len(values) > 1 else None,
                "bias": None if centre is None else values.mean() - centre,
                "limits": np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], method="weibull")
                if is_enough
                else [None] * 2,
            }
        record = {
            "coords": coords,
            "method": settings["method"],
            "replicates": len(drawn),
            "level": level,
            "parameters": parameters,
        }
        if len(drawn) < FEWEST_REPLICATES:
            record["limits_unavailable"] = f"limits need {FEWEST_REPLICATES} converged replicates or more"
        records.append(record)
    return records


def movements(cases: Sequence[Record]) -> list[Record]:
    """For each axis but the replicates, the range of each estimate, and its size in standard errors."""
    records = []
    cases = [case for case in cases if case["identifiability"] and not case["coords"].get("replicate")]
    for axis in (axis for axis in (cases[0]["coords"] if cases else ()) if axis not in ("replicate", "window")):
        for coords, members in along(cases, axis):
            if len(members) > 1:
                names = dict.fromkeys(name for case in members for name in case["estimates"])
                records.append(
                    {
                        "axis": axis,
                        "coords": coords,
                        "parameters": {name: _range(members, axis, name) for name in names},
                    }
                )
    return records


def _range(cases: Sequence[Record], axis: str, name: str) -> Record:
    """Estimates that the data do not determine would swamp the range, so they are only counted."""
    having = [case for case in cases if name in case["estimates"]]
    determined = [case for case in having if case["identifiability"][name] in ("identified", "weak")]
    record: Record = {"undetermined": len(having) - len(determined), "determined": len(determined)}
    if determined:
        low, high = (pick(determined, key=lambda case: case["estimates"][name]) for pick in (min, max))
        errors = [case["standard_errors"][name] for case in (low, high)]
        width = high["estimates"][name] - low["estimates"][name]
        record |= {
            "range": [low["estimates"][name], high["estimates"][name]],
            "at": [low["coords"][axis], high["coords"][axis]],
        }
        record["standard_errors_apart"] = width / math.hypot(*errors) if all(errors) else None
    return record
