"""Reads a config's tables, matching their headers to the names that it uses."""

import logging

from fitsweep.config.source import TABLE_SECTIONS, ConfigSource
from fitsweep.data.headers import HeaderMatcher
from fitsweep.data.reader import read_table
from fitsweep.data.table import EXPERIMENT, Table
from fitsweep.errors import listing, within
from fitsweep.model.formulas import FUNCTIONS
from fitsweep.sweep.declarations import declare_models

log = logging.getLogger(__name__)


def read_tables(source: ConfigSource) -> dict[str, Table]:
    config = source.config
    declarations = declare_models(config)
    time = declarations[0].model.independent
    quantities = {name for one in declarations for name in one.quantities}
    declared = {name for one in declarations for name in (*one.parameters, *one.model.constants)}
    used = {name for one in declarations for name in one.used_names}
    aliases = {"t": time} if time == "time" and "t" not in {*quantities, *declared, *config.sweep.values} else {}
    grouping = {*config.data.where, *(rule.by for rule in config.sweep.subsets if rule.by)}
    companions = {f"{name}_{kind}" for name in quantities for kind in ("sd", "weight")}
    wanted = {EXPERIMENT, time, *quantities, *companions, *grouping, *(used - declared - {*FUNCTIONS, *aliases, "pi"})}
    matcher = HeaderMatcher(wanted, declared | (used - set(aliases)), config.data.columns, aliases)
    constants = {name for one in declarations for name in one.model.constants}

    tables = {}
    for role, given in source.tables.items():
        with within(TABLE_SECTIONS[role], role):
            table = tables[role] = read_table(given, role, matcher, config.data.decimal)
        read = wanted | (used - declared) | (constants if role in ("experiments", "candidates") else set())
        if ignored := [name for name in table.columns if name not in read]:
            log.info(f"{table.source}: ignored the columns that the config does not use: {listing(ignored)}.")
    return tables
