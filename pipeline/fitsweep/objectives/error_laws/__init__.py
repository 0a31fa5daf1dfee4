"""The distributions of measurement errors, and of priors: a file for each, named in `registry`."""

from fitsweep.objectives.transforms import LOG_FACTORS as LOG_FACTORS
