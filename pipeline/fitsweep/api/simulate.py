"""Predictions of the measurements, at a config's guess or an archive's best fit."""

from collections.abc import Mapping

from fitsweep.analysis.base import analysis_of
from fitsweep.analysis.case_fits import read_case
from fitsweep.archive.reader import Archive
from fitsweep.findings.predictions import Simulation
from fitsweep.results.representative_cases import representative_case
from fitsweep.study.base import Study


def simulate_study(study: Study, where: Mapping[str, object]) -> Simulation:
    """At the first value of any axis that `where` omits."""
    return analysis_of(study).simulate_guess(where)


def simulate_archive(archive: Archive, where: Mapping[str, object]) -> Simulation:
    return analysis_of(archive.study).simulate_best(read_case(archive, representative_case(archive, where)))
