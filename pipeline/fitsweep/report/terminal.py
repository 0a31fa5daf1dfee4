"""What the commands print."""

import json
import shlex
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from fitsweep.errors import listing
from fitsweep.report import blocks, optima, sentences, tables
from fitsweep.report.blocks import Block, Heading, titled
from fitsweep.report.formats import Table, duration, number, printable, table
from fitsweep.status import Status
from fitsweep.study.plan import describe_coords
from fitsweep.text import count_of

Record = Mapping[str, Any]

WIDTH = 110
MOST_CASES_IN_DETAIL = 4


def render(parts: Iterable[Block]) -> str:
    def text(block: Block) -> str:
        if isinstance(block, Table):
            return str(block)
        line = printable(block)
        return (
            f"{line}\n{'=' * min(len(line), WIDTH)}"
            if isinstance(block, Heading)
            else textwrap.fill(line, WIDTH, break_long_words=False, break_on_hyphens=False)
        )

    return "\n\n".join(map(text, parts))


def overview(path: str, summary: Record) -> str:
    return render(overview_blocks(path, summary))


def overview_blocks(path: str, summary: Record) -> list[Block]:
    """The short account that ends a run."""
    cases = blocks.originals(summary["cases"])
    notes: list[Block] = [*sentences.case_sentences(cases[0])[1:]] if len(cases) == 1 else []
    notes += list(sentences.lowest_sentences(cases))[:5]
    notes += [one["conclusion"] for one in summary["models"]] if len(summary["models"]) == 1 else []
    if len(cases) > 1:
        notes += [*optima.shift_sentences(summary["course"]), *_warnings(cases)]
    elif "plan" in cases[0] or "quantities" in cases[0]:
        notes += optima.optimum_tables(cases[0])
    held = f"{path} holds {count_of(summary['fits']['done'], 'fit')}."
    return [
        *blocks.best_blocks(summary, 30),
        *blocks.replicate_blocks(summary),
        *notes,
        *sentences.progress_sentences(summary),
        held,
    ]


def _warnings(cases: list[Record]) -> list[str]:
    places: dict[str, list[str]] = {}
    for case in cases:
        for warning in case["warnings"]:
            places.setdefault(warning, []).append(describe_coords(case["coords"]))
    return [
        f"{'In every case' if len(where) == len(cases) else listing(where, 3)}: {warning}"
        for warning, where in places.items()
    ][:6]


def findings(summary: Record, everything: bool = False) -> str:
    return render(_findings(summary, everything))


def _findings(summary: Record, everything: bool) -> Iterator[Block]:
    cases = blocks.originals(summary["cases"])
    yield from sentences.progress_sentences(summary)
    if len(cases) > 1:
        yield from (
            Heading("Best fit of each case"),
            *blocks.best_blocks(summary),
            *list(sentences.lowest_sentences(cases))[:5],
            *optima.shift_sentences(summary["course"]),
        )
    yield from (*blocks.model_blocks(summary), *blocks.replicate_blocks(summary), *blocks.movement_blocks(summary))
    if len(cases) > MOST_CASES_IN_DETAIL and not everything:
        yield from _warnings(cases)
        example = " ".join(
            f"--where {shlex.quote(f'{name}={number(label)}')}" for name, label in cases[0]["coords"].items()
        )
        yield f"For the estimates, verdicts and tests of one case, add for example: {example}"
        return
    for case in cases:
        yield from (titled("Findings", case["coords"]), *sentences.case_sentences(case))
        yield from blocks.estimate_blocks(case)
        yield from [tables.minima_table(case)] if case["minima_found"] > 1 else []
        yield from [optima.profile_table(case["plan"])] if everything and "plan" in case else []
        if case["statistics"]:
            yield from (tables.responses_table(case), tables.tests_table(case))
            yield from blocks.curvature_blocks(case) if everything else ()


def profiles(summary: Record) -> str:
    parts: list[Block] = list(sentences.progress_sentences(summary))
    for case in summary["cases"]:
        parts += [
            titled("Profiles", case["coords"]),
            *(blocks.estimate_blocks(case) if case["loss"] is not None else ()),
            *case["warnings"],
        ]
    return render(parts)


def designs(design: Record) -> str:
    warning = [] if design["complete"] else ["This archive is incomplete, so the findings may change."]
    return render([*warning, *(block for case in design["cases"] for block in blocks.design_blocks(case))])


def plan(sizes: Record) -> str:
    rows = (
        [name, len(labels), ", ".join(map(number, labels[:6])) + ", ..." * (len(labels) > 6)]
        for name, labels in sizes["axes"].items()
    )
    seconds, cores, trials = sizes["core_seconds"], sizes["cores"], sizes["trials"]
    parts: list[Block] = [
        f"The config is valid. {sizes['aim']}",
        table(["axis", "size", "values"], rows),
        f"{count_of(sizes['fits'], 'fit')}: about {duration(seconds / cores)} on {count_of(cores, 'core')} "
        f"({duration(seconds)} on one), and an archive of at most about {0.1 + sizes['bytes'] / 1e6:,.1f} MB.",
    ]
    if not trials[Status.CONVERGED]:
        status = trials.most_common(1)[0][0]
        parts.append(f"No trial fit converged. The commonest reason is {status.label}: {status.advice}.")
    return render([*parts, *(f"A trial fit ended in {message}" for message in sizes["messages"][:3])])


def simulation(record: Record) -> str:
    rows = record["predictions"]
    if not rows:
        case = {**record, "estimates": record["parameters"], "statistics": {}}
        profile = [optima.profile_table(case["plan"])] if "plan" in case else []
        texts = [*sentences.optimum_sentences(case), f"The loss is {number(record['loss'], 8)}."]
        return render([*profile, *optima.optimum_tables(case), *texts])
    names = [name for name in rows[0] if not name.endswith("_residual") and not name.startswith("d/d")]
    place = describe_coords({**record["coords"], **record["parameters"]})
    return render(
        [
            table(names, ([row[name] for name in names] for row in rows)),
            f"The loss is {number(record['loss'], 8)}{f' at {place}' if place else ''}.",
        ]
    )


def comparison(record: Record) -> str:
    return render(_comparison(record))


def _comparison(record: Record) -> Iterator[Block]:
    archives = record["archives"]
    letters = [chr(ord("A") + index) if index < 26 else str(index + 1) for index in range(len(archives))]
    rows = (
        [letter, one["path"], one["created"], f"{one['fits']['done']:,}/{one['fits']['planned']:,}"]
        for letter, one in zip(letters, archives)
    )
    yield table(["", "archive", "created", "fits done"], rows)
    for letter, one in zip(letters[1:], archives[1:]):
        yield Heading(f"{letter} against A")
        changes = [
            [change["key"], *(_setting(change[side]) for side in ("before", "after"))]
            for change in one["config_differences"]
        ]
        yield table(["setting", "A", letter], changes) if changes else "The configs are the same."
        yield (
            f"The data differ: {'; '.join(one['data_differences'])}."
            if one["data_differences"]
            else "The data are the same."
        )
    for case in record["cases"][: blocks.MOST_ROWS]:
        best = case["best"]
        yield titled("Best fits", case["coords"])
        own_axes = [
            [
                "case",
                *(
                    describe_coords({k: v for k, v in one["coords"].items() if k not in case["coords"]}) if one else ""
                    for one in best
                ),
            ]
        ]
        names = dict.fromkeys(name for one in best if one for name in one["estimates"])
        cells = [[name, *(_estimate(one, name) for one in best)] for name in names]
        yield table(
            ["", *letters],
            [*(own_axes if any(own_axes[0][1:]) else []), ["loss", *(one and one["loss"] for one in best)], *cells],
        )
        found = [
            [
                describe_coords(dict(list(next(filter(None, row))["estimates"].items())[:5])),
                *(f"{number(one['loss'])} ({count_of(one['starts'], 'start')})" if one else "not found" for one in row),
            ]
            for row in case["minima"]
        ]
        yield table(["minimum near", *letters], found)
    if len(record["cases"]) > blocks.MOST_ROWS:
        yield f"{len(record['cases']) - blocks.MOST_ROWS:,} more cases are given by --json."


def _setting(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 70 else text[:67] + "..."


def _estimate(case: Record | None, name: str) -> str:
    if not case or name not in case["estimates"]:
        return "-"
    estimate = sentences.with_error(case["estimates"][name], case["standard_errors"][name])
    return f"{estimate} {case['identifiability'].get(name, '')}"


def windows(summary: Record, first: int) -> str:
    """A line for each window from the `first`, for following a series."""
    lines = []
    for case in summary["cases"][first:]:
        shifted = [
            name
            for name, own in summary["course"].items()
            for one in own
            if one["shift"] and one["span"] == case["span"]
        ]
        values = [
            f"{name} = {sentences.with_error(value, case['standard_errors'][name])}"
            for name, value in case["estimates"].items()
        ]
        note = f"  SHIFT in {listing(shifted)}" if shifted else ""
        start, end = map(number, case["span"])
        lines.append(f"{start} to {end}: {', '.join(values) or 'no converged fit'}{note}")
    return printable("\n".join(lines))
