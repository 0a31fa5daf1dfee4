"""Reads the three PEtab problems as plain equations, for the peers that have no PEtab import of their own to match.

It covers only what those three use. The check of the objective at the known optimum guards the rest.
"""

import libsbml
import pandas as pd
import petab.v1 as petab
from equations import Equations, Parameter


def read_equations(file):
    problem = petab.Problem.from_yaml(file)
    model, table, rows = problem.sbml_model, problem.parameter_df, problem.measurement_df
    noise = {output: sd for output, sd in zip(rows.observableId, rows.noiseParameters) if sd in table.index}
    parameters = {
        row.Index: Parameter(row.lowerBound, row.upperBound, row.parameterScale != "lin", row.nominalValue)
        for row in table.itertuples()
        if row.estimate and row.Index not in noise.values()
    }
    experiments, by_condition = _conditions(problem.condition_df.drop(columns="conditionName"), parameters)
    rules = {rule.getVariable(): _formula(rule) for rule in model.getListOfRules()}
    fixed = {one.getId(): one.getSize() for one in model.getListOfCompartments()}
    fixed |= {one.getId(): table.nominalValue.get(one.getId(), one.getValue()) for one in model.getListOfParameters()}
    fixed = {name: str(value) for name, value in fixed.items() if name not in parameters | by_condition | rules}
    fluxes = {one.getId(): _formula(one.getKineticLaw()) for one in model.getListOfReactions()}
    initial = {one.getId(): str(one.getInitialConcentration()) for one in model.getListOfSpecies()}
    measurements = {
        "experiment": rows.simulationConditionId,
        "time": rows.time.astype(float),
        "output": rows.observableId,
        "value": rows.measurement,
        "sd": [float(table.nominalValue.get(sd, sd)) for sd in rows.noiseParameters],
    }
    return Equations(
        parameters=parameters,
        define=fixed | by_condition | rules | fluxes,
        rates={species.getId(): _rate(model, species) for species in model.getListOfSpecies()},
        initial=initial | {one.getSymbol(): _formula(one) for one in model.getListOfInitialAssignments()},
        outputs=problem.observable_df.observableFormula.to_dict(),
        experiments=experiments,
        measurements=pd.DataFrame(measurements),
        noise=noise,
        is_likelihood=True,
    )


def _formula(element):
    return libsbml.formulaToL3String(element.getMath())


def _rate(model, species):
    terms = [
        f"{sign} {reference.getStoichiometry()}*{reaction.getId()}"
        for reaction in model.getListOfReactions()
        for sign, references in (("-", reaction.getListOfReactants()), ("+", reaction.getListOfProducts()))
        for reference in references
        if reference.getSpecies() == species.getId()
    ]
    return f"(0 {' '.join(terms)})/{species.getCompartment()}"


def _conditions(conditions, parameters):
    """A cell that names a parameter becomes a switch of 0 or 1, so that experiments differ only in numbers."""
    constants, formulas = pd.DataFrame(index=conditions.index), {}
    for name, cells in conditions.items():
        constants[f"{name}_given"] = pd.to_numeric(cells, errors="coerce").fillna(0)
        formulas[name] = f"{name}_given"
        for parameter in sorted(parameters.keys() & set(cells)):
            constants[f"{name}_is_{parameter}"] = (cells == parameter).astype(float)
            formulas[name] += f" + {name}_is_{parameter}*{parameter}"
    return constants, formulas
