"""The kinds of study. Their parts are named rather than imported, so that no layer depends on a particular kind."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from fitsweep.config.schema import Config
from fitsweep.data.table import Table

if TYPE_CHECKING:
    from fitsweep.study.base import Study


class Kind(NamedTuple):
    """Each part is a class, as module:name."""

    study: str  # a Study: the plan, each case's problem, and the stages
    analysis: str  # an Analysis: the findings of one case
    summariser: str  # a Summariser: the type of those findings, and what they show together
    report_parts: str  # a ReportParts: their sentences, tables and plots


FIT = Kind(
    "fitsweep.study.fit_study:FitStudy",
    "fitsweep.analysis.fit_analysis:FitAnalysis",
    "fitsweep.results.summariser:Summariser",
    "fitsweep.report.parts:ReportParts",
)


def _in_folder(folder: str, prefix: str) -> Kind:
    package = f"fitsweep.kinds.{folder}"
    return Kind(
        f"{package}.study:{prefix}Study",
        f"{package}.analysis:{prefix}Analysis",
        f"{package}.findings:{prefix}Summariser",
        f"{package}.report_parts:{prefix}Parts",
    )


# By the section of the config that asks for each.
KINDS = {
    "river": _in_folder("river", "River"),
    "optimise": _in_folder("optimum", "Optimum"),
    "track": _in_folder("windows", "Track"),
}


def kind_of(config: Config) -> Kind:
    return next((kind for section, kind in KINDS.items() if getattr(config, section)), FIT)


def study_type(config: Config) -> "type[Study]":
    return resolve_name(kind_of(config).study)


def make_study(config: Config, tables: Mapping[str, Table]) -> "Study":
    return study_type(config)(config, tables)
