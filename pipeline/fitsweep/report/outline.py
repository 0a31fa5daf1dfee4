"""The one outline of an archive's findings. `show`, `report`, the end of a run and a notebook all render from it."""

import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fitsweep.analysis.case_selection import select_cases
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.reader import Archive
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.design import CaseDesign
from fitsweep.findings.sweep import Summary
from fitsweep.findings.warnings import FarOrigin, Hopeless, LateFirstMeasurement, ModelRaised, UnlikeResponses
from fitsweep.report import case_tables, goodness_of_fit, sentences, sweep_tables
from fitsweep.report.blocks import Block, Heading, Illustration, Points, Section, titled, under
from fitsweep.report.design import design_blocks
from fitsweep.report.illustrations import CaseIllustrations, axis_illustrations, failure_illustration
from fitsweep.report.parts import parts_of
from fitsweep.report.rivals import model_blocks, original_comparisons
from fitsweep.report.sweep_tables import MOST_ROWS
from fitsweep.report.wording import word
from fitsweep.results.case_findings import case_findings
from fitsweep.results.representative_cases import representative_cases
from fitsweep.study.plan import describe_coords
from fitsweep.text import count_of, label_text, shell_word

# Up to this many cases, `show` gives each in detail, and their sentences all stand at the top.
FEW_CASES = 4
MOST_CASES_DRAWN, MOST_CONCLUSIONS, OVERVIEW_ROWS = 3, 5, 30
# These qualify all that is said of a case.
_TOLD_FIRST = (Hopeless, UnlikeResponses, LateFirstMeasurement, FarOrigin)


class Outline:
    """`summary` is that of the cases which `where` picks."""

    def __init__(self, archive: Archive, where: Mapping[str, object], summary: Summary) -> None:
        self._archive, self._where, self.summary = archive, where, summary
        self._parts = parts_of(archive.settings)

    def overview(self) -> Iterator[Block]:
        """The short account that ends a run."""
        summary, cases = self.summary, self.summary.originals
        yield from sentences.hopeless_sentences(self._as_read(cases))
        yield from self._parts.sweep_blocks(summary, OVERVIEW_ROWS)
        yield from sweep_tables.replicate_blocks(summary)
        if len(cases) == 1:
            yield from self._case_sentences(cases[0], with_minima=False)
            yield from self._parts.overview_blocks(cases[0])
        yield from self._sweep_sentences(told=cases if len(cases) == 1 else ())
        yield from sentences.progress_sentences(summary)
        yield f"{self._archive.path} holds {count_of(summary.fits.done, 'fit')}."

    def total_failure(self) -> str:
        """What to say when every start has failed."""
        first = self.summary.cases[0]
        exceptions = [word(warning) for warning in first.warnings if isinstance(warning, ModelRaised)]
        details = [*sentences.progress_sentences(self.summary), *exceptions, *self._parts.case_sentences(first)]
        return " ".join(["every start failed.", *sentences.hopeless_sentences([first]), *details])

    def shown(self) -> list[Block]:
        """Every case in detail if there are few, and otherwise none."""
        cases = self.summary.originals
        return self._sections(cases if len(cases) <= FEW_CASES else (), in_full=False)

    def report_of_all_cases(self) -> list[Block]:
        return self._sections(self.summary.originals, in_full=True)

    def report_of_representative_cases(self) -> list[Block]:
        archive, where = self._archive, self._where
        cases = np.array(
            representative_cases(archive, where, MOST_CASES_DRAWN) or select_cases(archive.plan, where)[:1]
        )
        return self._sections(case_findings(archive, cases), in_full=True)

    def profiles(self) -> Iterator[Block]:
        yield from sentences.progress_sentences(self.summary)
        for case in self.summary.cases:
            yield Section(
                titled("Profiles", case.coords), [*self._parts.result_blocks(case), *map(word, case.warnings)]
            )

    def _sections(self, detailed: Sequence[CaseFindings], in_full: bool) -> list[Block]:
        summary, is_sweep = self.summary, self.summary.case_count > 1
        sections: list[Block] = [*sentences.hopeless_sentences(self._as_read(summary.originals))]
        sections.append(Section("Findings", list(self._findings(detailed))))
        if is_sweep:
            sections.append(Section(self._parts.sweep_title, list(self._parts.sweep_blocks(summary, MOST_ROWS))))
        sections += [self._case_section(case, len(detailed), in_full) for case in detailed]
        if is_sweep and any(case.minima for case in summary.cases):
            sections.append(Section("Across the sweep", list(self._across_cases())))
        if in_full:
            from fitsweep.report.provenance import provenance_blocks

            if summary.failures:
                plot = Illustration(functools.partial(failure_illustration, self._archive.status_counts))
                sections.append(Section("Failed starts", [plot, sweep_tables.failures_table(summary)]))
            sections.append(Section("Config and versions", list(provenance_blocks(self._archive))))
        return sections

    def _findings(self, detailed: Sequence[CaseFindings]) -> Iterator[Block]:
        summary = self.summary
        if overall := [*sentences.progress_sentences(summary), *self._sweep_sentences(told=detailed)]:
            yield Points(overall)
        if len(detailed) <= FEW_CASES:
            for case in detailed:
                if case.coords:
                    yield Heading(f"At {describe_coords(self.summary.as_read(case.coords))}")
                yield Points(self._case_sentences(case))
        if not detailed:
            coords = summary.as_read(summary.originals[0].coords)
            example = " ".join(f"--where {shell_word(f'{axis}={label_text(label)}')}" for axis, label in coords.items())
            yield f"For the estimates, verdicts and tests of one case, add for example: {example}"
        elif len(detailed) < len(summary.originals) + summary.cases_left_out:
            count = f"{len(detailed)} of the {summary.case_count:,} cases"
            yield f"This report gives {count} in full; --where picks others."

    def _sweep_sentences(self, told: Sequence[CaseFindings]) -> Iterator[str]:
        """Warnings are given here for the cases whose own sentences are not `told`."""
        summary, cases = self.summary, self.summary.originals
        yield from self._parts.sweep_sentences(summary)
        yield from sweep_tables.across_case_sentences(summary)
        yield from map(sentences.lowest_sentence, summary.lowest[:MOST_CONCLUSIONS])
        if not summary.cases_left_out:
            yield from sentences.undetermined_sentences(self._as_read(cases))
        for rivals in original_comparisons(summary)[:MOST_CONCLUSIONS]:
            conclusion = word(rivals.conclusion)
            yield f"{describe_coords(rivals.coords)}: {conclusion}" if rivals.coords else conclusion
        places = {tuple(case.coords.values()) for case in told}
        untold = [case for case in cases if tuple(case.coords.values()) not in places]
        yield from sentences.warnings_by_case(self._as_read(untold), len(cases))

    def _as_read(self, cases: Sequence[CaseFindings]) -> list[CaseFindings]:
        """For sentences that name them."""
        return [case.model_copy(update={"coords": self.summary.as_read(case.coords)}) for case in cases]

    def _case_sentences(self, case: CaseFindings, with_minima: bool = True) -> list[str]:
        # The first warning of a sweep's only case, if that is hopeless, stands before everything.
        is_told = case.hopeless and len(self.summary.originals) == 1
        untold = case.warnings[1:] if is_told else case.warnings
        first = [word(warning) for warning in untold if isinstance(warning, _TOLD_FIRST)]
        warnings = [word(warning) for warning in untold if not isinstance(warning, _TOLD_FIRST)]
        if not case.minima:
            return [*first, *warnings, *self._parts.case_sentences(case)] or ["No fit of this case has finished yet."]
        texts = [*first, sentences.minima_sentence(case)] if with_minima else first
        if case.identifiability:
            texts.append(sentences.identifiability_sentence(case))
        texts += [*self._parts.case_sentences(case), *warnings]
        if case.statistics and not case.hopeless:
            texts += goodness_of_fit.test_sentences(case.statistics)
        return texts

    def _case_section(self, case: CaseFindings, among: int, in_full: bool) -> Section:
        """The case is one `among` those that are given in detail."""
        parts, statistics, place = self._parts, case.statistics, describe_coords(self.summary.as_read(case.coords))
        figures = CaseIllustrations(self._archive, case, prefix=f"{place} " if among > 1 else "")
        blocks: list[Block] = [Points(self._case_sentences(case))] if among > FEW_CASES else []
        blocks += under(parts.result_title, parts.result_blocks(case))
        if statistics:
            blocks += [Illustration(figures.curves), Heading("Residuals"), Illustration(figures.residuals)]
            blocks.append(goodness_of_fit.responses_table(statistics))
        if case.minima_found > 1:
            blocks += [Heading("Minima"), Illustration(figures.minima), parts.minima_table(case)]
        elif case.estimates and case.starts.done > 1:
            blocks.append(Illustration(lambda: under("Minima", figures.minima())))
        if statistics:
            blocks += [Illustration(figures.correlations), Illustration(figures.profiles)]
            blocks += goodness_of_fit.test_blocks(statistics)
        if in_full:
            blocks += self._appendix(case)
        return Section(f"{parts.case_title} at {place}" if place else parts.case_title, blocks)

    def _appendix(self, case: CaseFindings) -> Iterator[Block]:
        index = select_cases(self._archive.plan, case.coords)
        for design in self._designs.read(index, CaseDesign.model_validate).values():
            yield from design_blocks(design)
        if case.statistics:
            yield from under("Covariance and curvature", case_tables.curvature_blocks(case.statistics))
        yield from self._parts.appendix_blocks(case)

    @functools.cached_property
    def _designs(self) -> StoredAnalysis:
        return StoredAnalysis(self._archive, "design")

    def _across_cases(self) -> Iterator[Block]:
        yield Illustration(functools.partial(axis_illustrations, self._archive, self._where, self.summary))
        yield from model_blocks(self.summary)
        yield from sweep_tables.replicate_blocks(self.summary)
        yield from sweep_tables.movement_blocks(self.summary)
