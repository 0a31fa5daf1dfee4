"""pyPESTO with AMICI's forward sensitivities and the fides optimiser, from PEtab."""

import hashlib
import logging
import os
import re
import sys
from importlib.metadata import version
from pathlib import Path

import fides
import numpy as np
import pandas as pd
import petab.v1 as petab
import pypesto.optimize
import pypesto.petab
from petab.v1.models.sbml_model import SbmlModel
from problems import ATOL, RESULTS, RTOL
from records import cpu_seconds, seconds_per_call
from to_sbml import to_sbml, without_profiles

PACKAGES = ("pypesto", "amici", "fides")
DEFAULTS = {"hessian": "fisher", "options": {"fatol": 1e-4, "frtol": 1e-6}}
# Flat valleys keep the stricter stopping tests that fides comes with.
BEST = {name: {"options": {}} for name in ("chemcell", "boehm", "crauste")}
HESSIAN_UPDATES = {"fisher": lambda: None, "hybrid": fides.HybridFixed, "bfgs": fides.BFGS}


class Fitter:
    def __init__(self, problem, equations, settings):
        # AMICI builds with the swig and cmake that are installed beside this interpreter.
        os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        logging.disable(logging.CRITICAL)
        self.equations = equations
        self.petab = petab.Problem.from_yaml(problem.petab) if problem.petab else _as_petab(equations, problem.name)
        self.problem = self._build(problem.name)
        self.names = [self.problem.x_names[place] for place in self.problem.x_free_indices]
        self.scales = list(self.petab.parameter_df.parameterScale[self.names])
        solver = self.problem.objective.amici_solver
        solver.set_relative_tolerance(RTOL)
        solver.set_absolute_tolerance(ATOL)
        solver.set_max_step_size(equations.longest_step)
        update = HESSIAN_UPDATES[settings["hessian"]]()
        self.optimizer = pypesto.optimize.FidesOptimizer(update, dict(settings["options"]), verbose=logging.ERROR)

    def loss(self, values):
        return self._loss(self.problem.objective(self._point(self.petab.parameter_df.nominalValue.to_dict() | values)))

    def fit(self, start):
        options = pypesto.optimize.OptimizeOptions(allow_failed_starts=True)
        fit = self.optimizer.minimize(self.problem, self._point(start), "0", optimize_options=options)
        return self._loss(np.inf if fit.fval is None else fit.fval)

    def gradient_seconds(self):
        point = self._point(self.petab.parameter_df.nominalValue)
        return seconds_per_call(lambda: self.problem.objective(point, sensi_orders=(0, 1)))

    def _point(self, values):
        values = {_unreserved(name): value for name, value in values.items()}
        return np.array([petab.scale(values[name], scale) for name, scale in zip(self.names, self.scales)])

    def _loss(self, negative_log_likelihood):
        if self.equations.is_likelihood:
            return float(negative_log_likelihood)
        return self.equations.loss(2 * (float(negative_log_likelihood) - self.equations.normalisation))

    def _build(self, name):
        """A compiled model is kept, with the time that it took, which still counts as set-up when it is reused."""
        source = f"{version('amici')} {self.petab.model.to_sbml_str()} {self.petab.observable_df.to_csv()}"
        folder = RESULTS / "amici" / f"{name}_{hashlib.sha256(source.encode()).hexdigest()[:8]}"
        receipt, began = folder.with_suffix(".seconds"), cpu_seconds()
        importer = pypesto.petab.PetabImporter(self.petab, output_folder=str(folder), model_name=folder.name)
        problem = importer.create_problem(force_compile=not receipt.is_file(), verbose=False)
        seconds = cpu_seconds() - began
        if not receipt.is_file():
            receipt.write_text(str(seconds))
        self.earlier_build_seconds = float(receipt.read_text()) - seconds
        return problem


def _unreserved(text):
    """AMICI keeps the name k for itself."""
    return re.sub(r"\bk\b", "k_rate", text)


def _as_petab(equations, name):
    equations, rows = without_profiles(equations), equations.measurements
    parameters = pd.DataFrame(
        [
            (one.lower, one.upper, "log10" if one.is_log else "lin", one.best, 1)
            for one in equations.parameters.values()
        ],
        pd.Index(map(_unreserved, equations.parameters), name="parameterId"),
        ["lowerBound", "upperBound", "parameterScale", "nominalValue", "estimate"],
    )
    formulas = {output: _unreserved(formula) for output, formula in equations.outputs.items()}
    observables = pd.DataFrame({"observableFormula": formulas, "noiseFormula": rows.sd.iloc[0]})
    columns = {"experiment": "simulationConditionId", "output": "observableId", "value": "measurement"}
    return petab.Problem(
        model=SbmlModel.from_string(_unreserved(to_sbml(equations, f"{name}_model"))),
        condition_df=equations.experiments.astype(float).rename_axis("conditionId"),
        measurement_df=rows.drop(columns="sd").rename(columns=columns),
        parameter_df=parameters,
        observable_df=observables.rename_axis("observableId"),
    )
