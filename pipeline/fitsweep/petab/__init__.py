"""PEtab problems, translated into fitsweep's own settings and tables."""
