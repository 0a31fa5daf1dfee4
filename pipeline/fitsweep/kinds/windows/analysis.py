"""A window is analysed as any fit is, and says which times it spans."""

from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.fit_analysis import FitAnalysis
from fitsweep.findings.base import Statement
from fitsweep.findings.case import CaseFindings
from fitsweep.kinds.windows.findings import WindowFindings
from fitsweep.kinds.windows.study import TrackStudy


class TrackAnalysis(FitAnalysis):
    study: TrackStudy

    def new_findings(self, fits: CaseFits) -> WindowFindings:
        return WindowFindings(**super().new_findings(fits).given_fields(), span=self.study.span(fits.index))

    def doubts_about_search(self, findings: CaseFindings) -> list[Statement]:
        """None, since a window starts from the last one's estimate and often needs no other start."""
        return []
