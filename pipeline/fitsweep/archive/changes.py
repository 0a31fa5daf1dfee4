"""Whether a study continues the sweep in an archive: every stored fit has to be one that it would compute too."""

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from fitsweep.archive.analyses import ANALYSIS_SECTIONS
from fitsweep.archive.differences import Difference, config_differences, data_differences
from fitsweep.archive.reader import Archive
from fitsweep.config.schema import Config
from fitsweep.data.table import Table
from fitsweep.errors import InputError, listing
from fitsweep.text import as_label

if TYPE_CHECKING:
    from fitsweep.study.base import Study


def stored_form(config: Config) -> dict[str, Any]:
    return dict(json.loads(json.dumps(config.to_json())))


def settings_differences(archive: Archive, config: Config) -> list[Difference]:
    return list(config_differences(_effective(archive.settings), _effective(config)))


def _effective(config: Config) -> dict[str, Any]:
    """Writing out the default start changes no fit, except where a rival overrides another start by it."""
    form = stored_form(config)
    for rival in form["sweep"]["models"].values():
        if not rival["model"].pop("start_is_given"):
            rival["model"]["start"] = form["model"]["start"]
    del form["model"]["start_is_given"]
    return form


def changed_sections(archive: Archive, study: "Study") -> set[str]:
    """The sections of the config that differ. A difference that would change or drop a stored fit is refused."""
    differences = settings_differences(archive, study.config)
    conflicts = [str(difference) for difference in differences if not _may_extend(difference, archive)]
    conflicts += data_differences(_fitted(archive.tables), _fitted(study.tables))
    if conflicts := conflicts or list(_plan_conflicts(archive, study, differences)):
        raise InputError(
            f"this archive holds a different sweep: {listing(conflicts, 5)}. Choose another output with -o, or "
            "replace the archive with --overwrite.",
            place=archive.path,
        )
    sections = {difference.key[0] for difference in differences}
    return sections | ({"design"} if data_differences(archive.tables, study.tables) else set())


def _fitted(tables: Mapping[str, Table]) -> dict[str, Table]:
    return {role: table for role, table in tables.items() if role != "candidates"}


def _may_extend(difference: Difference, archive: Archive) -> bool:
    """What passes here may still shorten an axis, which the plans then show."""
    before, after = difference.before, difference.after
    match difference.key:
        case (section, *_) if section in ANALYSIS_SECTIONS:
            return True
        case ("sweep", "starts" | "replicates", "count") | ("sweep", "subsets") | ("sweep", "models", _, "prior"):
            return True
        case ("sweep", "starts", "guesses"):
            # The drawn starts come after the listed ones, so a longer list would move them.
            return bool(after[: len(before)] == before and archive.plan.starts <= len(before))
        case ("sweep", "values", name):
            return name != "(order)" and None not in (before, after)
        case ("sweep", "models" | "objectives" | "estimators", _):
            return before is None or difference.key[-1] == "(order)"
    return False


def _plan_conflicts(archive: Archive, study: "Study", differences: list[Difference]) -> Iterator[str]:
    old, new = archive.plan, study.plan
    if old.dims != new.dims:
        yield f"its axes are ({listing(old.dims)}) and would be ({listing(new.dims)})"
        return
    if new.starts < old.starts:
        yield f"sweep.starts was {old.starts:,} and is {new.starts:,}, and it can only be raised"
    known = {**new.inner, **new.axes}
    for name, labels in {**old.inner, **old.axes}.items():
        kept = set(known.get(name, ()))
        if lost := [as_label(label) for label in labels if label not in kept]:
            yield f"the axis {name} would lose {listing(lost)}, and it can only grow"
    if any(difference.key == ("sweep", "subsets") for difference in differences):
        for label, subset in archive.study.subsets.items():
            if study.subsets.get(label, subset) != subset:
                yield f"the subset {label!r} would hold other measurements"
    replicates = study.config.sweep.replicates
    is_truth_implied = replicates and replicates.method == "synthetic" and not replicates.model
    if is_truth_implied and "model" in old.axes and (first := old.axes["model"][0]) != new.axes["model"][0]:
        yield f"the synthetic data come from the first model, which was {first!r}"
