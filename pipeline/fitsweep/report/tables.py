"""Findings as tables, for the terminal and for HTML alike."""

from collections.abc import Mapping, Sequence
from typing import Any

from fitsweep.report.formats import Table, number, share, table
from fitsweep.study.plan import describe_coords

Record = Mapping[str, Any]

MOST_PARAMETER_COLUMNS = 8
MARKS = {"identified": "", "weak": " ~", "unidentified": " ?", "at_bound": " |", "runaway": " >"}
MARK_MEANINGS = {
    "weak": "~ loosely determined",
    "unidentified": "? not determined",
    "at_bound": "| on a bound",
    "runaway": "> runs off",
}


def best_table(cases: Sequence[Record]) -> tuple[Table, str]:
    """A row for each case, and the key to the marks in it."""
    axes, every = (
        list(cases[0]["coords"]),
        list(dict.fromkeys(name for case in cases for name in (*case["estimates"], *case["noise"]))),
    )
    every = [] if any("plan" in case for case in cases) else every
    names = every[:MOST_PARAMETER_COLUMNS]
    verdicts = {case["identifiability"].get(name) for case in cases for name in names}
    columns = []
    for name in names:
        marks = [MARKS[case["identifiability"].get(name, "identified")] for case in cases]
        cells = [number({**case["estimates"], **case["noise"]}.get(name)) for case in cases]
        columns.append([cell + mark for cell, mark in zip(cells, marks)])
    rows = [
        [
            *case["coords"].values(),
            case["loss"],
            *cells,
            f"{case['minima'][0]['starts'] if case['minima'] else 0}/{case['starts']['done']}",
            case["minima_found"],
        ]
        for case, *cells in zip(cases, *columns)
    ]
    key = [meaning for verdict, meaning in MARK_MEANINGS.items() if verdict in verdicts]
    key += [f"{len(every) - len(names)} more parameters are not shown"] if len(every) > len(names) else []
    return table([*axes, "loss", *names, "reached", "minima"], rows), "; ".join(key)


def limits_text(limits: Sequence[float | None]) -> str:
    return "-" if limits[0] is None else f"{number(limits[0], 4)} to {number(limits[1], 4)}"


def profile_text(profile: Record) -> str:
    if "unavailable" in profile:
        return "unavailable"
    return " to ".join(map(_side_text, profile["sides"]))


def _side_text(side: Record) -> str:
    match side["kind"]:
        case "closed":
            return number(side["limit"], 5)
        case "shaped_by_bound":
            return f"{number(side['limit'], 5)} (shaped by the bound of {', '.join(side['others_on_bound'])})"
        case "bound":
            return f"open (up to its bound, {number(side['bound'], 4)})"
    return "open" if side["kind"] == "open" else "unknown (the refits failed)"


def estimates_table(case: Record) -> Table:
    level, profiles = share(case["statistics"]["level"]), case.get("profiles", {})
    titles = [
        "parameter",
        "estimate",
        "std. error",
        f"{level} limits",
        *([f"{share(case['profile_level'])} profile limits"] if profiles else []),
    ]
    rows = [
        [name, value, number(case["standard_errors"][name], 3), limits_text(case["limits"][name])]
        + ([profile_text(profiles[name])] if profiles else [])
        + [case["identifiability"][name], case["reasons"][name]]
        for name, value in case["estimates"].items()
    ]
    gap = [""] * bool(profiles)
    rows += [
        [
            one["formula"],
            one["value"],
            number(one["standard_error"], 3),
            "",
            *gap,
            "combination",
            "determined, though its parts are not",
        ]
        for one in case["combinations"]
    ]
    rows += [
        [name, one["value"], number(one["standard_error"], 3), limits_text(one["limits"]), *gap, "derived", ""]
        for name, one in case["derived"].items()
    ]
    rows += [[name, value, "", "", *gap, "noise", ""] for name, value in case["noise"].items()]
    return table([*titles, "verdict", "reason"], rows)


def minima_table(case: Record, most: int = 10) -> Table:
    if "plan" in case:
        routes = (
            [f"{name} = {value:.2f}" for name, value in one["estimates"].items() if "_to_" in name]
            for one in case["minima"]
        )
        cells = zip(range(most), case["minima"], routes)
        return table(
            ["minimum", "loss", "starts", "routes"],
            ([rank, one["loss"], one["starts"], ", ".join(own)] for rank, one, own in cells),
        )
    names = list(case["estimates"])[:MOST_PARAMETER_COLUMNS]
    rows = (
        [rank, one["loss"], one["starts"], *(one["estimates"][name] for name in names)]
        for rank, one in enumerate(case["minima"][:most])
    )
    return table(["minimum", "loss", "starts", *names], rows)


def responses_table(case: Record) -> Table:
    statistics = case["statistics"]
    rows = [
        [
            name,
            own["values"],
            number(own["rms_residual"], 3),
            share(own["variation_explained"]),
            share(own["share_outside_2"]),
        ]
        for name, own in statistics["responses"].items()
    ]
    rows += (
        [["overall", statistics["values"], "", share(statistics["variation_explained"]), ""]] if len(rows) > 1 else []
    )
    return table(["response", "values", "rms residual", "variation explained", "beyond ±2"], rows)


_TESTS = {
    "regression": "regression",
    "lack_of_fit": "lack of fit",
    "portmanteau": "Portmanteau",
    "reference": "reference deviation",
}


def tests_table(case: Record) -> Table:
    statistics = case["statistics"]
    tests = [(title, name, own[key]) for key, title in _TESTS.items() for name, own in statistics["responses"].items()]
    tests += [("lack of fit", "overall", statistics["lack_of_fit"])] if len(statistics["responses"]) > 1 else []
    tests += [("validation", "overall", statistics["validation"])]
    rows = []
    missing: dict[tuple[str, str], list[str]] = {}
    for title, name, test in tests:
        if "unavailable" in test:
            missing.setdefault((title, test["unavailable"]), []).append(name)
        else:
            rows.append([title, name, _statistic_text(test), test["conclusion"]])
    rows += [
        [
            title,
            "all" if len(names) >= len(statistics["responses"]) > 1 else ", ".join(names),
            "",
            f"Unavailable: {reason}.",
        ]
        for (title, reason), names in missing.items()
    ]
    return table(["test", "response", "statistic", "conclusion"], rows)


def _statistic_text(test: Record) -> str:
    dof = ", ".join(number(float(one), 3) for one in test.get("degrees_of_freedom", ()))
    for key, symbol in (("f", f"F({dof})"), ("chi_square", f"χ²({dof})"), ("q", f"Q({test.get('lags')})")):
        if key in test:
            return f"{symbol} = {number(test[key], 4)}"
    return f"S = {number(test['sum_of_squares'], 4)}"


def matrix_table(names: Sequence[str], matrix: Sequence[Sequence[float]], digits: int) -> Table:
    return table(["", *names], ([name, *(number(cell, digits) for cell in row)] for name, row in zip(names, matrix)))


def models_table(comparison: Record) -> Table:
    titles = ["model", "parameters", "loss", "AIC", "AICc", "BIC", "Akaike weight", "posterior share", "lack of fit p"]
    rows = (
        [
            *(row[key] for key in ("model", "parameters", "loss")),
            *(number(row[key], 5) for key in ("aic", "aicc", "bic")),
            *(share(row[key]) for key in ("akaike_weight", "posterior_share")),
            number(row["lack_of_fit"].get("p_value"), 3),
        ]
        for row in comparison["models"]
    )
    return table(titles, rows)


def replicates_table(groups: Sequence[Record]) -> Table:
    rows = (
        [
            *group["coords"].values(),
            name,
            group["replicates"],
            own["mean"],
            number(own["sd"], 3),
            number(own["bias"], 3),
            limits_text(own["limits"]),
        ]
        for group in groups
        for name, own in group["parameters"].items()
    )
    return table(
        [*groups[0]["coords"], "parameter", "replicates", "mean", "sd", "bias", f"{share(groups[0]['level'])} limits"],
        rows,
    )


def movements_table(movements: Sequence[Record]) -> Table:
    rows = [
        [movement["axis"], describe_coords(movement["coords"]), name]
        + ([limits_text(own["range"]), number(own["standard_errors_apart"], 3)] if own["determined"] else ["-", "-"])
        + [own["undetermined"]]
        for movement in movements
        for name, own in movement["parameters"].items()
    ]
    titles = ["across", "at", "parameter", "range of estimates", "std. errors apart", "cases undetermined"]
    kept = [column for column in range(len(titles)) if any(row[column] for row in rows)]
    return table([titles[column] for column in kept], ([row[column] for column in kept] for row in rows))


def ranking_table(kind: str, rows: Sequence[Record], most: int = 12) -> Table:
    keys = ("ln_det", "smallest_eigenvalue", "trace_of_inverse")
    cells = (
        [row["label"], *("singular" if row[key] is None else number(row[key]) for key in keys)] for row in rows[:most]
    )
    return table([kind, "D: ln det", "E: smallest eigenvalue", "A: trace of inverse"], cells)


def expected_errors_table(plan: Record) -> Table:
    stages = [plan["standard_errors_now"], *(proposal["standard_errors"] for proposal in plan["proposals"])]
    rows = (
        [name, value, *("unbounded" if stage[name] is None else number(stage[name], 3) for stage in stages)]
        for name, value in plan["estimates"].items()
    )
    return table(
        ["parameter", "estimate", "std. error now", *(f"after {step}" for step in range(1, len(stages)))], rows
    )
