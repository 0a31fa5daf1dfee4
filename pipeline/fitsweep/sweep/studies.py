"""The kind of study that a config describes."""

from collections.abc import Mapping

from fitsweep.config.schema import Config
from fitsweep.data.table import Table
from fitsweep.sweep.river_study import RiverStudy
from fitsweep.sweep.study import Study
from fitsweep.sweep.windows import TrackStudy


def make_study(config: Config, tables: Mapping[str, Table]) -> Study:
    return (RiverStudy if config.river else TrackStudy if config.track else Study)(config, tables)
