"""What the HTML report says, section by section. A section with nothing to show is left out."""

import functools
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from fitsweep.analysis.case_fits import select_cases
from fitsweep.analysis.records import Record
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.reader import Archive
from fitsweep.errors import listing
from fitsweep.report import blocks, optima, sentences
from fitsweep.report.blocks import Block, Heading
from fitsweep.report.case_outline import case_parts
from fitsweep.report.formats import share, table
from fitsweep.report.plots.case import CasePlots
from fitsweep.report.plots.figures import Plot
from fitsweep.report.plots.stored import plot_course
from fitsweep.report.plots.sweep import AxisPlots, plot_failures
from fitsweep.results.representative_cases import leading_case, leading_cases
from fitsweep.results.summary import summarise
from fitsweep.status import Status
from fitsweep.study.plan import describe_coords
from fitsweep.text import count_of

MOST_CASES, MOST_PARAMETERS, MOST_AXES = 3, 8, 5


class Code(str):
    pass


class Points(tuple[str, ...]):
    pass


Part = Block | Code | Points | list[Plot]


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


def outline(archive: Archive, where: Mapping[str, object]) -> list[Section]:
    summary, chosen = summarise(archive, where, blocks.MOST_ROWS), leading_cases(archive, where, MOST_CASES)
    is_sweep, has_optimum = len(summary["cases"]) + summary["cases_left_out"] > 1, bool(chosen)
    if not chosen and "river" in archive.config:
        chosen = select_cases(archive.plan, where)[:1].tolist()
    cases = [CasePlots(archive, index) for index in chosen]
    sections = [Section("Findings", list(_findings(summary, [case.record for case in cases], is_sweep)))]
    if summary["course"]:
        sections.append(Section("Window by window", list(_course(archive, summary))))
    elif is_sweep:
        sections.append(Section("Best fit of each case", list(blocks.best_blocks(summary))))
    designs = StoredAnalysis(archive, "design").records(np.array(chosen, dtype=np.int64))
    for index, case in zip(chosen, cases):
        place, noun = describe_coords(case.record["coords"]), "The fit" if case.record["statistics"] else "The result"
        parts: list[Part] = [*case_parts(case, f"{place} " * (len(cases) > 1), "message" in archive.plan.variables)]
        for block in blocks.design_blocks(designs[index]) if index in designs else ():
            parts.append(Heading(block.partition(":")[0]) if isinstance(block, Heading) else block)
        sections.append(Section(f"{noun} at {place}" if place else noun, parts))
    if is_sweep and has_optimum and not summary["course"]:
        sections.append(Section("Across the sweep", list(_across(archive, where, summary))))
    sections += [
        Section("Failed starts", list(_failures(archive))),
        Section("Config and versions", list(_provenance(archive))),
    ]
    return [section for section in sections if section.parts]


def _findings(summary: Record, leading: Sequence[Record], is_sweep: bool) -> Iterator[Part]:
    cases = blocks.originals(summary["cases"])
    overall = [*sentences.progress_sentences(summary), *optima.shift_sentences(summary["course"])]
    if not summary["cases_left_out"]:
        overall += [*list(sentences.lowest_sentences(cases))[:5], *sentences.undetermined_sentences(cases)]
    overall += [
        f"{describe_coords(one['coords'])}: " * bool(one["coords"]) + one["conclusion"]
        for one in blocks.originals(summary["models"])[:5]
    ]
    yield from [Points(overall)] if overall else []
    for record in leading:
        yield from [Heading(f"At {describe_coords(record['coords'])}")] if record["coords"] else []
        yield Points(sentences.case_sentences(record))
    if is_sweep and leading:
        total = len(summary["cases"]) + summary["cases_left_out"]
        if total > len(leading):
            yield f"This report draws {len(leading)} of the {total:,} cases in full; --where picks others."


def _course(archive: Archive, summary: Record) -> Iterator[Part]:
    draw = functools.partial(plot_course, independent=archive.config["model"]["independent"])
    courses = list(summary["course"].items())[: 2 * MOST_PARAMETERS]
    yield [Plot(f"{name} by window", functools.partial(draw, name=name, entries=entries)) for name, entries in courses]
    yield from blocks.best_blocks(summary)


def _across(archive: Archive, where: Mapping[str, object], summary: Record) -> Iterator[Part]:
    through, axes = leading_case(archive, where), archive.plan.axes
    for axis in [axis for axis, labels in axes.items() if len(labels) > 1 and axis not in where][:MOST_AXES]:
        plots = AxisPlots(archive, axis, through)
        yield Heading(f"By {axis}" + (f", at {describe_coords(plots.others)}" if plots.others else ""))
        if axis != "replicate" and any(case["statistics"] for case in summary["cases"]):
            bars = f"Bars are {share(archive.config['statistics']['level'])} limits."
            yield bars + " Subsets hold different data, so their losses do not rank them." * (axis == "subset")
        yield [Plot(f"loss by {axis}", plots.loss, plots.height)] * (axis != "objective") + [
            Plot(f"{name} by {axis}", functools.partial(plots.estimate, name=name), plots.height)
            for name in plots.most_telling(MOST_PARAMETERS)
        ]
    yield from (*blocks.model_blocks(summary), *blocks.replicate_blocks(summary), *blocks.movement_blocks(summary))


def _failures(archive: Archive) -> Iterator[Part]:
    counts = archive.status_counts
    if failed := [(status, count) for status, count in counts.most_common() if status > Status.CONVERGED]:
        yield [Plot("failed starts", functools.partial(plot_failures, counts=counts), 1.2 + 0.3 * len(failed))]
        yield table(
            ["reason", "fits", "what it means"], ([status.label, count, status.advice] for status, count in failed)
        )


def _provenance(archive: Archive) -> Iterator[Part]:
    rows = ([role, own.source, len(own), listing(own.columns, 12)] for role, own in archive.tables.items())
    yield table(["table", "read from", "rows", "columns"], rows)
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.width, yaml.representer.sort_base_mapping_type_on_output = None, 100, False
    yaml.dump(_brief(archive.config), text)
    yield Code(text.getvalue())
    yield (
        "Made with " + ", ".join(f"{name} {version}" for name, version in archive.attributes["versions"].items()) + "."
    )


def _brief(value: Any) -> Any:
    """Without empty sections, and with long axes cut short."""
    if isinstance(value, dict):
        return {key: brief for key, item in value.items() if (brief := _brief(item)) not in ({}, [])}
    if isinstance(value, list):
        return [
            *map(_brief, value[:50]),
            *([f"... {count_of(len(value) - 50, 'more value')}"] if len(value) > 50 else []),
        ]
    return value
