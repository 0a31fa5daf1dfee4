"""Optima, river plans and tracked courses, as sentences and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from fitsweep.report.formats import Table, number, share, table
from fitsweep.report.sentences import joined
from fitsweep.report.tables import limits_text

Record = Mapping[str, Any]


def optimum_tables(case: Record) -> Iterator[Table]:
    if plan := case.get("plan"):
        plants = [
            one for one in plan["plants"] if one["removal"] > plan["existing_removal"] + 1e-6 and one["flow_cfs"] > 1e-6
        ]
        rows = [
            [f"plant {one['section']}", f"removes {100 * one['removal']:.2f}%", number(one["flow_cfs"], 4), ""]
            for one in plants
        ]
        rows += [
            [f"augmentation {section}", "releases", number(flow, 4), ""]
            for section, flow in plan["releases"].items()
            if flow
        ]
        rows += [
            [
                one["from"],
                f"sends {share(one['share'])} to {one['to']}",
                number(one["flow_cfs"], 4),
                number(one["miles"], 3),
            ]
            for one in plan["routes"]
        ]
        yield from [table(["who", "does", "cfs", "miles"], rows)] if rows else []
        items = [*sorted(plan["cost_items"].items(), key=lambda item: -item[1]), ("total", plan["cost"])]
        yield table(["cost item", "dollars"], ([name, f"{cost:,.0f}"] for name, cost in items))
    elif case.get("estimates") and not case["statistics"]:
        yield table(["parameter", "value"], case["estimates"].items())
    if case.get("quantities"):
        yield table(["quantity", "value"], case["quantities"].items())
    if case.get("constraints"):
        rows = [
            [one["formula"], one["state"], number(one["slack"], 3), one["experiment"], one["time"]]
            for one in case["constraints"]
        ]
        yield table(["constraint", "state", "least slack", "in experiment", "at"], rows)


def profile_table(plan: Record) -> Table:
    rows = enumerate(zip(plan["flow_cfs"], plan["bod"], plan["oxygen"]), 1)
    return table(
        ["section", "flow (cfs)", "BOD (mg/l)", "oxygen (mg/l)"], ([section, *cells] for section, cells in rows)
    )


def shift_sentences(course: Record) -> Iterator[str]:
    for name, entries in course.items():
        shifts = [
            f"to {number(one['estimate'], 4)} in the window from {number(one['span'][0])}"
            for one in entries
            if one["shift"]
        ]
        if len(entries) > 1:
            path = f"{name} goes from {number(entries[0]['estimate'], 4)} to {number(entries[-1]['estimate'], 4)}."
            yield (
                f"{path} It shifts significantly {joined(shifts)}."
                if shifts
                else f"{path} No single step is significant."
            )


def course_table(course: Record, most: int) -> Table:
    """The latest windows."""
    rows: dict[int, list[Any]] = {}
    for place, entries in enumerate(course.values()):
        for one in entries:
            row = rows.setdefault(one["window"], [one["window"], *one["span"], *[""] * (3 * len(course))])
            row[3 + 3 * place : 6 + 3 * place] = [one["estimate"], limits_text(one["limits"]), "shift" * one["shift"]]
    return table(
        ["window", "from", "to", *(title for name in course for title in (name, "limits", ""))],
        sorted(rows.values())[-most:],
    )
