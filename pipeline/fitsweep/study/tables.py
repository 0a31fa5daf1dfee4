"""Reads a config's tables, matching their headers to the names that it uses."""

import logging
from pathlib import Path

from fitsweep.config.base import EVERY
from fitsweep.config.data import TABLE_SECTIONS
from fitsweep.config.schema import Config
from fitsweep.config.source import ConfigSource
from fitsweep.data.headers import HeaderMatcher
from fitsweep.data.long_form import LONG_FORM_NAMES
from fitsweep.data.reader import TableReader
from fitsweep.data.table import EXPERIMENT, FILE, Table
from fitsweep.data.times import DATE, Calendar
from fitsweep.errors import listing, within
from fitsweep.model.equations import names_in
from fitsweep.model.formulas import FUNCTIONS
from fitsweep.study.declarations import declare_models
from fitsweep.study.kinds import study_type
from fitsweep.study.named_cells import with_infinite_times

log = logging.getLogger(__name__)


class _Names:
    """The names that a config may take from its tables."""

    def __init__(self, config: Config) -> None:
        declarations = declare_models(config)
        time = declarations[0].model.independent
        self.calendar = Calendar(time, **config.data.time.model_dump()) if config.data.time else None
        quantities = {name for declaration in declarations for name in declaration.quantities}
        self._constants = {name for declaration in declarations for name in declaration.model.constants}
        self._declared = self._constants | {name for declaration in declarations for name in declaration.parameters}
        self._used = {name for declaration in declarations for name in declaration.used_names} | set(config.design.vary)
        self._used |= names_in([config.derived]) - set(config.derived)
        self._used |= names_in([{"": constraint.formula} for constraint in config.constraints])
        is_t_taken = "t" in {*quantities, *self._declared, *config.sweep.values}
        self._aliases = {"t": time} if time == "time" and not is_t_taken else {}
        self._used -= set(self._aliases)
        self._wanted = {EXPERIMENT, time, *quantities, *(self._used - self._declared - {*FUNCTIONS, "pi"})}
        self._wanted |= {f"{name}_{kind}" for name in quantities for kind in ("sd", "weight")}
        self._wanted |= {*config.data.where, *(rule.by for rule in config.sweep.subsets if rule.by)}
        if self.calendar:
            self._wanted |= {DATE, self.calendar.origin_column or DATE}
        self.long_form = set(LONG_FORM_NAMES) - self._wanted - self._used - self._declared
        self._renames = config.data.columns
        self._kind_columns = study_type(config).table_columns

    def wanted(self, role: str) -> set[str]:
        """Only a table with a row per experiment can override a constant."""
        if role in self._kind_columns:
            return set(self._kind_columns[role])
        return self._wanted | (self._constants if role in ("experiments", "candidates") else set())

    def read_from(self, role: str) -> set[str]:
        return self.wanted(role) | (self._used - self._declared) | {FILE}

    def matcher(self, role: str) -> HeaderMatcher:
        wanted = self.wanted(role) | self.long_form
        aliases = {} if role == "experiments" else self._aliases
        return HeaderMatcher(wanted, self._declared | self._used, self._renames, aliases)


def read_tables(source: ConfigSource, *, growing: bool = False) -> dict[str, Table]:
    """With `growing`, the measurements are still being written, so a last line that has no ending is left out.

    A table with no rows, or none yet, raises NoRows.
    """
    data, names = source.config.data, _Names(source.config)
    files = [given for given in source.tables.values() if isinstance(given, Path)]
    tables: dict[str, Table] = {}
    experiments: set[str] = set()
    units: dict[str, tuple[str, str]] = {}
    unmet = set(data.columns)
    # The experiments come first, since their labels say how to name the files of a wildcard.
    for role in sorted(source.tables, key=lambda role: role != "experiments"):
        reader = TableReader(
            role,
            names.matcher(role),
            names.long_form,
            sheet=data.sheet.get(role, data.sheet.get(EVERY)),
            decimal=data.decimal.get(role, data.decimal.get(EVERY)),
            encoding=data.encoding,
            missing=data.missing or (),
            growing=growing and role in ("measurements", "inputs"),
            units=units,
        )
        with within(TABLE_SECTIONS[role], role):
            table = tables[role] = reader.read(source.tables[role], experiments, files)
        experiments.update(table.columns.get(EXPERIMENT, ()))
        unmet -= reader.matcher.renamed
        read = names.read_from(role)
        if ignored := [name for name in table.columns if name not in read]:
            log.info(f"{table.source}: ignored the columns that the config does not use: {listing(ignored)}.")
    if unmet:
        missing = listing(map(repr, sorted(unmet)))
        log.warning(f"data.columns: no table has the header {missing}. An entry is `header in the file: name`.")
    tables = {role: tables[role] for role in source.tables}
    if names.calendar is None:
        return tables
    for role in tables.keys() & {"measurements", "validation"}:
        tables[role] = with_infinite_times(tables[role], names.calendar.time)
    return names.calendar.convert(tables, growing)
