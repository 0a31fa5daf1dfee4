"""Equations as an SBML model, which COPASI and AMICI both read."""

from dataclasses import replace

import libsbml
import numpy as np
import pandas as pd


def without_profiles(equations):
    """SBML has no tables, so each profile becomes a sum of ramps, whose slopes are constants of the experiment."""
    define, constants = {}, [equations.experiments]
    for name, table in equations.profiles.items():
        knots = table.columns.to_numpy()
        bends = np.diff(np.diff(table.to_numpy()) / np.diff(knots), prepend=0)
        names = [f"{name}_bend{number}" for number in range(len(knots) - 1)]
        constants += [table.iloc[:, 0].rename(f"{name}_first"), pd.DataFrame(bends / 2, table.index, names)]
        ramps = (f"{bend}*(time - {knot} + abs(time - {knot}))" for bend, knot in zip(names, knots))
        define[name] = " + ".join((f"{name}_first", *ramps))
    return replace(equations, define=define | equations.define, experiments=pd.concat(constants, axis=1), profiles={})


def to_sbml(equations, name):
    document = libsbml.SBMLDocument(3, 1)
    model = document.createModel(name)

    def declare(name, value=0.0, constant=False):
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setValue(float(value))
        parameter.setConstant(constant)

    def assign(rule, name, formula):
        rule.setVariable(name)
        rule.setMath(libsbml.parseL3Formula(formula))

    for name, parameter in equations.parameters.items():
        declare(name, parameter.best, constant=True)
    for name, values in equations.experiments.items():
        declare(name, values.iloc[0], constant=True)
    for name, formula in equations.define.items():
        declare(name)
        assign(model.createAssignmentRule(), name, formula)
    for name, formula in equations.rates.items():
        declare(name)
        assign(model.createRateRule(), name, formula)
        initial = model.createInitialAssignment()
        initial.setSymbol(name)
        initial.setMath(libsbml.parseL3Formula(equations.initial[name]))
    return libsbml.writeSBMLToString(document)
