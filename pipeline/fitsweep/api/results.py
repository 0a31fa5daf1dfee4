"""A stored sweep, from Python."""

import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fitsweep.analysis.case_fits import best_fits
from fitsweep.analysis.case_selection import select_cases
from fitsweep.api.analyses import design_archive, profile_archive
from fitsweep.api.compute import Compute
from fitsweep.api.plots import Plotting, Where
from fitsweep.api.report import outline_of, text_report, write_report
from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError
from fitsweep.findings.case import CaseFindings
from fitsweep.report import html, terminal
from fitsweep.report.wording import word, worded_json
from fitsweep.results.case_findings import case_findings
from fitsweep.results.query import Query, run_query
from fitsweep.results.summary import summarise

if TYPE_CHECKING:
    import pandas
    import xarray
    from distributed import Client

Json = dict[str, Any]
CASES_IN_REPR = 10


def open(archive: str | os.PathLike[str], *, run_code: bool = False) -> "Results":
    """Open a stored archive. It needs none of the files that it was made from, and reading never changes it.

    A Python model stored in it is run, for profiles, designs and predictions, only with `run_code`.
    """
    if run_code:
        open_archive(archive, run_code)
    return Results(archive)


def open_archive(location: str | os.PathLike[str], run_code: bool) -> Archive:
    archive = Archive(location)
    if run_code:
        from fitsweep.study.expand_python import trust_code

        trust_code(archive.study.config)
    return archive


class Results(Plotting):
    """The fits of a sweep, and what they show. `where` picks cases by their axes, as in {"delay": 0.187}."""

    def __init__(self, archive: str | os.PathLike[str]) -> None:
        self._archive = Archive(archive)

    @property
    def path(self) -> str:
        return self._archive.path

    @property
    def config(self) -> Json:
        """The settings that the sweep ran with, defaults included."""
        return self._archive.config

    @property
    def complete(self) -> bool:
        return self._archive.done == self._archive.plan.fits

    @functools.cached_property
    def fits(self) -> "xarray.Dataset":
        """Every fit. A variable is read when its values are asked for."""
        return self._archive.dataset()

    @functools.cached_property
    def trace(self) -> "xarray.Dataset":
        """The `loss` and `estimate` of each fit at its start and after each iteration."""
        if "trace_loss" not in self._archive.plan.variables:
            raise InputError("no trace is stored. Run the sweep with trace: true.", place=self.path)
        return self._archive.dataset("trace").rename(trace_loss="loss", trace_estimate="estimate")

    def best(self) -> "xarray.Dataset":
        """The `loss`, `estimate` and `start` of each case's best converged fit; NaN and -1 where there is none."""
        import xarray

        plan, best = self._archive.plan, best_fits(self._archive)
        axes, shape = tuple(plan.axes), plan.case_shape
        variables = {
            "loss": (axes, best.loss.reshape(shape)),
            "estimate": ((*axes, "parameter"), best.estimate.reshape(*shape, len(plan.parameters))),
            "start": (axes, best.start.reshape(shape)),
        }
        return xarray.Dataset(
            variables, {name: list(labels) for name, labels in {**plan.axes, "parameter": plan.parameters}.items()}
        )

    def summary(self, where: Where = None) -> Json:
        """Everything that was found, as `fitsweep show --json` prints it."""
        return worded_json(summarise(self._archive, where or {}))

    def minima(self, where: Where = None) -> "pandas.DataFrame":
        """A row for each minimum of each case, best first: its loss, how many starts reached it, and its parameters."""
        titles, rows = ("minimum", "loss", "starts"), []
        for case in self._cases(where):
            for rank, minimum in enumerate(case.minima):
                estimates = {
                    f"{name} (estimate)" if name in titles else name: value for name, value in minimum.estimates.items()
                }
                rows.append({**case.coords, **dict(zip(titles, (rank, minimum.loss, minimum.starts))), **estimates})
        return _frame(rows, [*self._archive.plan.axes, *titles])

    def estimates(self, where: Where = None) -> "pandas.DataFrame":
        """A row for each parameter of each case: its estimate, standard error, limits, verdict and the reason."""
        titles = ["parameter", "estimate", "standard_error", "lower", "upper", "verdict", "reason"]
        rows = []
        for case in self._cases(where):
            for name, value in case.estimates.items():
                verdict = str(case.identifiability[name]) if name in case.identifiability else None
                reason = word(case.reasons[name]) if name in case.reasons else None
                cells = (name, value, case.standard_errors[name], *case.limits[name], verdict, reason)
                rows.append({**case.coords, **dict(zip(titles, cells))})
        return _frame(rows, [*self._archive.plan.axes, *titles]).astype(dict.fromkeys(titles[1:5], float))

    def predictions(self, where: Where = None) -> "pandas.DataFrame":
        """The representative case's measurements, with predictions, their limits, residuals and sensitivities."""
        from fitsweep.api.simulate import simulate_archive

        return _frame(worded_json(simulate_archive(self._archive, where or {}).predictions), [])

    def query(
        self, where: str | None = None, *, sort: str = "loss", top: int | None = None, best: bool = False
    ) -> "pandas.DataFrame":
        """The fits that meet a condition such as "delay < 0.2 and a1 > 5", as `fitsweep query` gives them."""
        import pandas

        return pandas.DataFrame(run_query([self._archive], Query(where, sort, top, best))[0])

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for every finished fit, in the order of the axes."""
        import pandas

        return pandas.DataFrame(run_query([self._archive], Query(sort=None))[0])

    def compare(self, *others: "Results") -> Json:
        """What differs between this sweep and others, as `fitsweep compare --json` prints it."""
        from fitsweep.results.compare import compare_archives

        return worded_json(compare_archives([results._archive for results in (self, *others)]))

    def profile(
        self,
        level: float | None = None,
        where: Where = None,
        client: "Client | None" = None,
        *,
        workers: int | None = None,
    ) -> Json:
        """Profile every parameter, store the profiles, and return the summary with their `profile_limits`."""
        return worded_json(profile_archive(self._archive, level, where or {}, Compute(client, workers)))

    def design(self, where: Where = None) -> Json:
        """Rank the experiments that were run and propose the next, as `fitsweep design --json` prints it."""
        return worded_json(design_archive(self._archive, where or {}))

    def report(
        self,
        output: str | os.PathLike[str] | None = None,
        where: Where = None,
        *,
        figures: str | os.PathLike[str] | None = None,
        figure_format: str = "svg",
    ) -> Path:
        """Write the HTML report, by default beside the archive, and return its path."""
        if figure_format not in ("svg", "png"):
            raise InputError(f"the figure format must be 'svg' or 'png', not {figure_format!r}.")
        return write_report(self._archive, output, where or {}, figures, figure_format)

    def text_report(self, where: Where = None) -> str:
        return text_report(self._archive, where or {})

    def _repr_html_(self) -> str:
        return html.fragment(outline_of(self._archive, {}, CASES_IN_REPR).overview())

    def __repr__(self) -> str:
        return terminal.render(outline_of(self._archive, {}, CASES_IN_REPR).overview())

    def _cases(self, where: Where) -> list[CaseFindings]:
        return case_findings(self._archive, select_cases(self._archive.plan, where or {}))


def _frame(rows: list[Json], columns: list[str]) -> "pandas.DataFrame":
    import pandas

    return pandas.DataFrame(rows) if rows else pandas.DataFrame(columns=columns)
