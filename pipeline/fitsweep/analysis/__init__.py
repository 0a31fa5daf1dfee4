"""From a case's fits to its findings: minima, statistics, identifiability, profiles and design. Numbers only."""
