"""The kinds of study. Their parts are named rather than imported, so that no layer depends on a particular kind."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from fitsweep.config.schema import Config
from fitsweep.data.table import Table

if TYPE_CHECKING:
    from fitsweep.study.base import Study


class Kind(NamedTuple):
    study: str


FIT = Kind("fitsweep.study.fit_study:FitStudy")

# By the section of the config that asks for each.
KINDS = {
    "river": Kind("fitsweep.kinds.river.study:RiverStudy"),
    "optimise": Kind("fitsweep.kinds.optimum.study:OptimumStudy"),
    "track": Kind("fitsweep.kinds.windows.study:TrackStudy"),
}


def kind_of(config: Config) -> Kind:
    return next((kind for section, kind in KINDS.items() if getattr(config, section)), FIT)


def study_type(config: Config) -> "type[Study]":
    return resolve_name(kind_of(config).study)


def make_study(config: Config, tables: Mapping[str, Table]) -> "Study":
    return study_type(config)(config, tables)
