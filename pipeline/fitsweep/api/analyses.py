"""Computes an archive's analyses, and stores them in it."""

from fitsweep.results.summary import needs_analysis, store_findings

__all__ = ["needs_analysis", "store_findings"]
