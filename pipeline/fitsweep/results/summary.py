"""An archive's analyses: read where they are stored and current, and otherwise computed."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fitsweep.analysis.across_cases import compare_models, movements, replicate_spread
from fitsweep.analysis.case_fits import best_fits, read_case, select_cases
from fitsweep.analysis.records import Record, Verdict, plain, with_profile
from fitsweep.archive.analyses import StoredAnalysis, store_analysis
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices
from fitsweep.errors import FitsweepError
from fitsweep.kinds.windows.change_points import tracked_course
from fitsweep.status import Status

if TYPE_CHECKING:
    from fitsweep.analysis.findings import Findings
    from fitsweep.execution.executor import Executor

log = logging.getLogger(__name__)

# A run analyses and stores up to this many cases. Larger sweeps are analysed as they are looked at.
MOST_CASES_STORED = 2000
CASES_PER_TASK = 25


def _mapped(
    archive: Archive, executor: "Executor | None", function: Callable[..., Any], jobs: Iterable[tuple]
) -> list[Any]:
    return executor.map(function, jobs) if executor else [function(archive.study, *job) for job in jobs]


def compute_findings(archive: Archive, cases: Indices, executor: "Executor | None" = None) -> list["Findings"]:
    from fitsweep.analysis.findings import analyse_cases

    size = min(CASES_PER_TASK, -(-len(cases) // 8) or 1)
    jobs = (
        ([read_case(archive, case) for case in cases[first : first + size]],) for first in range(0, len(cases), size)
    )
    return [findings for part in _mapped(archive, executor, analyse_cases, jobs) for findings in part]


def needs_analysis(archive: Archive) -> bool:
    return archive.plan.cases <= MOST_CASES_STORED and not StoredAnalysis(archive, "analysis")


def store_findings(archive: Archive, executor: "Executor | None") -> None:
    found = compute_findings(archive, np.arange(archive.plan.cases), executor)
    records = [findings.record for findings in found]

    def by_parameter(key: str, missing: object, dtype: type) -> tuple[tuple[str], np.ndarray]:
        return ("parameter",), np.array(
            [[record[key].get(name, missing) for name in archive.plan.parameters] for record in records], dtype
        )

    arrays = {
        "loss": ((), np.array([record["loss"] for record in records], dtype=float)),
        "estimate": by_parameter("estimates", None, float),
        "standard_error": by_parameter("standard_errors", None, float),
        "verdict": by_parameter("identifiability", "", object),
        "minimum": (("start",), np.array([findings.minimum for findings in found])),
    }
    store_analysis(archive, "analysis", dict(enumerate(records)), arrays)


def case_records(archive: Archive, cases: Indices, profiles: Mapping[int, Record] | None = None) -> list[Record]:
    stored = StoredAnalysis(archive, "analysis").records(cases)
    records = (
        [stored[case] for case in cases]
        if stored
        else [findings.record for findings in compute_findings(archive, cases)]
    )
    profiles = StoredAnalysis(archive, "profiles").records(cases) if profiles is None else profiles
    return [
        _with_profiles(record, profiles[case]) if case in profiles else record for case, record in zip(cases, records)
    ]


def minimum_labels(archive: Archive) -> Callable[[Indices], np.ndarray]:
    """A function from fits to the ranks of their minima."""
    stored = StoredAnalysis(archive, "analysis").per_fit("minimum")
    known: dict[int, np.ndarray] = {}

    def compute(fits: Indices) -> np.ndarray:
        cases, starts = np.divmod(fits, archive.plan.starts)
        new = np.array([case for case in np.unique(cases) if case not in known], dtype=np.int64)
        known.update(zip(new.tolist(), (findings.minimum for findings in compute_findings(archive, new))))
        return np.array([known[case][start] for case, start in zip(cases.tolist(), starts.tolist())], dtype=np.int32)

    return stored.read if stored else compute


def summarise(
    archive: Archive, where: Mapping[str, object], most: int | None = None, profiles: Mapping[int, Record] | None = None
) -> Record:
    """What `show --json` prints. Of a sweep too large to have its analysis stored, `most` limits the cases."""
    plan, cases = archive.plan, select_cases(archive.plan, where)
    shown = cases
    if most and len(cases) > MOST_CASES_STORED and "window" not in plan.axes:
        originals = (
            cases[cases % len(plan.axes["replicate"]) == 0]
            if "replicate" in plan.axes and "replicate" not in where
            else cases
        )
        shown = originals[np.unique(np.linspace(0, len(originals) - 1, most).round().astype(np.int64))]
    records = case_records(archive, shown, profiles)
    replicated = records if shown is cases or "replicate" not in plan.axes else _estimates_only(archive, cases)
    counts = archive.status_counts
    failures = {status.label: count for status, count in counts.most_common() if status > Status.CONVERGED}
    return {
        "complete": archive.done == plan.fits,
        "fits": {"planned": plan.fits, "done": archive.done, "failed": sum(failures.values())},
        "failures": failures,
        "cases": records,
        "cases_left_out": len(cases) - len(shown),
        "models": plain(compare_models(records, archive.config)),
        "replicates": plain(replicate_spread(replicated, archive.config)),
        "course": tracked_course(records),
        "movements": plain(movements(records)),
    }


def _estimates_only(archive: Archive, cases: Indices) -> list[Record]:
    best, plan = best_fits(archive), archive.plan
    return [
        {"coords": plan.coords(case), "loss": best.loss[case], "derived": {}}
        | {
            "estimates": {
                name: value for name, value in zip(plan.parameters, best.estimate[case]) if not np.isnan(value)
            }
        }
        for case in cases[best.start[cases] >= 0].tolist()
    ]


def compute_profiles(archive: Archive, cases: Indices, level: float, executor: "Executor") -> dict[int, Record]:
    from fitsweep.analysis.profiles import profile_parameter

    jobs = []
    for case, record in zip(cases.tolist(), case_records(archive, cases, {})):
        fits = read_case(archive, case).only_best()
        jobs += [(fits, name, level) for name in record["estimates"]]
    profiles: dict[int, Record] = {case: {"level": level, "parameters": {}} for case in cases.tolist()}
    for (fits, name, _), profile in zip(jobs, executor.map(profile_parameter, jobs)):
        profiles[fits.index]["parameters"][name] = profile
    return profiles


def keep(archive: Archive, name: str, records: Mapping[int, Record]) -> None:
    """Add to what is stored, if the archive allows it."""
    try:
        store_analysis(
            archive, name, StoredAnalysis(archive, name).records(np.arange(archive.plan.cases)) | dict(records)
        )
    except FitsweepError as error:
        log.warning(f"The {name} could not be stored. {error}")


def _with_profiles(record: Record, profiled: Record) -> Record:
    limits, better = {}, []
    for name, profile in profiled["parameters"].items():
        limits[name] = [side["limit"] for side in profile["sides"]] if "sides" in profile else [None, None]
        if "sides" in profile:
            verdict = with_profile(Verdict(record["identifiability"][name], record["reasons"][name]), profile["sides"])
            record["identifiability"][name], record["reasons"][name] = verdict
            better += [profile["better"]] if profile["better"] else []
    best = min(better, key=lambda optimum: optimum["loss"], default=None)
    if best:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in best["estimates"].items())
        record["warnings"].append(
            f"A profile found a better optimum than any start: loss {best['loss']:.6g} at {values}. The limits here "
            "belong to the worse one. Add that point to sweep.starts, or raise their count, and run again."
        )
    return record | {
        "profile_level": profiled["level"],
        "profile_limits": limits,
        "profiles": profiled["parameters"],
        "better_optimum": best,
    }


def compute_designs(archive: Archive, where: Mapping[str, object]) -> dict[int, Record]:
    """Replicates, and subsets that lie within another, are left out unless asked for."""
    from fitsweep.analysis.design import design_case

    plan, chosen = archive.plan, dict(where)
    if "replicate" in plan.axes:
        chosen.setdefault("replicate", 0)
    if "subset" in plan.axes:
        chosen.setdefault("subset", widest_subsets(archive))
    cases, designs = select_cases(plan, chosen), {}
    for case, record in zip(cases.tolist(), case_records(archive, cases, {})):
        if record["loss"] is not None:
            others = {name: label for name, label in record["coords"].items() if name != "model"}
            rivals = [read_case(archive, other) for other in select_cases(plan, others) if other != case]
            rivals = [rival for rival in rivals if len(rival.ranking)]
            designs[case] = design_case(archive.study, read_case(archive, case), record["minima"], rivals)
    return designs


def widest_subsets(archive: Archive) -> Sequence[str]:
    study = archive.study
    entries = {label: subset.entries(study.observations) for label, subset in study.subsets.items()}
    widest: list[str] = []
    for label in sorted(entries, key=lambda label: -entries[label].sum()):
        if not any(entries[other][entries[label]].all() for other in widest):
            widest.append(label)
    return widest
