"""Findings as a run of headings, sentences and tables, which the terminal and the HTML report each set in their way."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fitsweep.report import optima, tables
from fitsweep.report.formats import Table, number, table
from fitsweep.report.sentences import joined
from fitsweep.study.plan import describe_coords

Record = Mapping[str, Any]

MOST_ROWS = 40
MOST_GROUPS = 12


class Heading(str):
    pass


Block = Heading | str | Table


def titled(title: str, coords: Record) -> Heading:
    return Heading(f"{title}: {describe_coords(coords)}" if coords else title)


def originals(cases: Sequence[Record]) -> list[Record]:
    """Without the further replicates, unless those are all there is."""
    return [case for case in cases if not case["coords"].get("replicate")] or list(cases)


def best_blocks(summary: Record, most: int = MOST_ROWS) -> Iterator[Block]:
    if summary["course"]:
        yield optima.course_table(summary["course"], most)
        yield from [f"These are the last {most} of {len(summary['cases']):,} windows."] * (len(summary["cases"]) > most)
        return
    cases = originals(summary["cases"])
    best, key = tables.best_table(cases[:most])
    yield best
    notes = [f"({key})"] if key else []
    if hidden := max(len(cases) - most, 0) + summary["cases_left_out"]:
        notes.append(f"{hidden:,} more cases are not listed; `fitsweep query --best` lists them all.")
    if len(cases) < len(summary["cases"]):
        notes.append("These rows are replicate 0.")
    yield from [" ".join(notes)] if notes else []


def model_blocks(summary: Record) -> Iterator[Block]:
    for comparison in originals(summary["models"])[:MOST_GROUPS]:
        yield from (
            titled("Rival models", comparison["coords"]),
            tables.models_table(comparison),
            comparison["conclusion"],
        )
        if comparison["posterior_unavailable"]:
            yield f"The posterior share is unavailable: {comparison['posterior_unavailable']}."


def replicate_blocks(summary: Record) -> Iterator[Block]:
    if groups := summary["replicates"][:MOST_ROWS]:
        yield Heading(
            "Estimates from synthetic data"
            if groups[0]["method"] == "synthetic"
            else f"Bootstrap of {groups[0]['method']}"
        )
        yield tables.replicates_table(groups)
        yield from {
            f"Where a row has no limits: {group['limits_unavailable']}."
            for group in groups
            if "limits_unavailable" in group
        }


def movement_blocks(summary: Record) -> Iterator[Block]:
    if summary["movements"] and not summary["replicates"]:
        yield from (Heading("How the estimates move"), tables.movements_table(summary["movements"][:MOST_GROUPS]))


def estimate_blocks(case: Record) -> Iterator[Block]:
    if case["statistics"] and (case["estimates"] or case["derived"]):
        yield tables.estimates_table(case)
    yield from optima.optimum_tables(case)
    if reason := case["estimates"] and case["statistics"].get("covariance", {}).get("unavailable"):
        yield f"Standard errors are unavailable: {reason}."
    yield from {
        f"Profiles are unavailable: {one['unavailable']}."
        for one in case.get("profiles", {}).values()
        if "unavailable" in one
    }


def curvature_blocks(case: Record) -> Iterator[Block]:
    statistics, names = case["statistics"], list(case["estimates"])
    sd = (
        ""
        if statistics["residual_sd"] is None
        else f" The residual standard deviation is {number(statistics['residual_sd'], 4)}."
    )
    yield f"{statistics['values']} values and {len(names)} parameters; the Jacobian has rank {statistics['rank']}.{sd}"
    if "matrix" in (covariance := statistics["covariance"]):
        for title, key, digits in (("Correlations", "correlation", 4), ("Covariance", "matrix", 4)):
            yield from (f"{title}:", tables.matrix_table(covariance["parameters"], covariance[key], digits))
    if statistics.get("gradient"):
        yield table(
            ["parameter", "gradient", "relative gradient"],
            (
                [name, number(statistics["gradient"][name], 3), number(statistics["relative_gradient"][name], 3)]
                for name in names
            ),
        )
        yield f"The largest relative gradient, bounds aside, is {number(statistics['largest_relative_gradient'], 3)}."
        yield from ("Hessian (Gauss-Newton):", tables.matrix_table(names, statistics["hessian"], 4))


def design_blocks(design: Record) -> Iterator[Block]:
    yield titled("Information in the experiments that were run", design["coords"])
    for kind, title in (("experiments", "experiment"), ("pairs", "pair"), ("subsets", "subset")):
        if design[kind] and (kind != "pairs" or len(design["experiments"]) > 2):
            yield tables.ranking_table(title, design[kind])
    yield "Larger D and E, and smaller A, are better."
    yield titled("What to run next", design["coords"])
    plan = design["next"]
    if "unavailable" in plan:
        yield f"No proposal can be made: {plan['unavailable']}."
        return
    aim = {
        "estimation": "determine the parameters",
        "discrimination": "tell apart",
        "blend": "determine the parameters and tell apart",
    }
    yield (
        f"The best of {plan['candidates']:,} candidates to {aim[plan['goal']]} {joined(plan['between'])}".rstrip()
        + ", in order:"
    )
    yield from (f"{step}. {_proposal(proposal)}" for step, proposal in enumerate(plan["proposals"], 1))
    yield tables.expected_errors_table(plan)
    first, now = plan["proposals"][0]["standard_errors"], plan["standard_errors_now"]
    freed = [
        name
        for name, value in plan["estimates"].items()
        if (now[name] is None or now[name] > abs(value)) and first[name] is not None and first[name] < abs(value) / 4
    ]
    if freed:
        yield f"The first of these would determine {joined(freed)}, which the present data do not."
    for name, sd in plan["assumed_sd"].items():
        if any(name in proposal["measure"] for proposal in plan["proposals"]):
            yield (
                f"This takes {name} to be measurable to ±{number(sd, 2)}, the relative precision of the present "
                "data. If it is not, set design.sd."
            )


def _proposal(proposal: Record) -> str:
    times, changes = proposal["times"], describe_coords(proposal["settings"])
    text = f"Candidate {proposal['name']}: experiment" if proposal["name"] else "Experiment"
    text += f" {proposal['like']} {f'with {changes}' if changes else 'again'}, measuring {joined(proposal['measure'])}"
    if times:
        text += (
            f" at {number(times[0])}"
            if len(times) == 1
            else f" at {len(times)} points from {number(times[0])} to {number(times[-1])}"
        )
    separation = (
        ""
        if proposal["separation"] is None
        else f", and the rivals' predictions lie {proposal['separation'] ** 0.5:.3g} standard deviations apart"
    )
    return f"{text}. It raises ln det by {proposal['ln_det_gain']:.3g}{separation}."
