"""COPASI's parameter estimation task, set up through basico and then run directly, with nothing else in the loop."""

import math
import tempfile

import basico
import COPASI
import numpy as np
import pandas as pd
from problems import ATOL, RTOL
from to_sbml import to_sbml, without_profiles

PACKAGES = ("copasi-basico", "python-copasi")
DEFAULTS = {"method": "Levenberg - Marquardt", "iterations": 50, "logarithms": False, "options": {}}
_NL2SOL = {"method": "NL2SOL", "iterations": 200}
# The default difference step, 1e-6, is lost in the integration error of the harder problems.
_LONGER_DIFFERENCES = {"iterations": 200, "options": {"Modulation": 1e-5}}
BEST = {
    "nonlinear": _NL2SOL,
    "propane": {"iterations": 200, "options": {"Modulation": 1e-4}},
    "chemcell": _LONGER_DIFFERENCES,
    "boehm": _LONGER_DIFFERENCES,
    "bruno": _NL2SOL | {"logarithms": True},
    "crauste": _NL2SOL | {"logarithms": True},
}


class Fitter:
    def __init__(self, problem, equations, settings):
        self.equations, self.folder = equations, tempfile.TemporaryDirectory()
        self.logged = {name for name, one in equations.parameters.items() if one.is_log and settings["logarithms"]}
        columns = _weighted_columns(equations)
        self.model = basico.load_model_from_string(
            to_sbml(self._as_fitted(without_profiles(equations), columns), "fit")
        )
        solver = {
            "Relative Tolerance": RTOL,
            "Absolute Tolerance": ATOL,
            "Max Internal Step Size": equations.longest_step,
        }
        basico.set_task_settings(basico.T.TIME_COURSE, {"method": solver})
        constants = without_profiles(equations).experiments
        for name, rows in equations.measurements.assign(column=columns).groupby("experiment"):
            self._add_experiment(name, rows, constants.loc[name])
        basico.set_fit_parameters([self._fit_item(name, one) for name, one in equations.parameters.items()])
        self.method = {"name": settings["method"], "Iteration Limit": settings["iterations"], **settings["options"]}
        self.task = self.model.getTask(basico.T.PARAMETER_ESTIMATION)
        self._use(self.method)

    def loss(self, values):
        self._use({"name": basico.PE.CURRENT_SOLUTION})
        loss = self.fit(values)
        self._use(self.method)
        return loss

    def fit(self, start):
        problem = self.task.getProblem()
        for place, name in enumerate(self.equations.parameters):
            problem.getOptItem(place).setStartValue(self._scaled(name, start[name]))
        COPASI.CCopasiMessage.clearDeque()
        if not self.task.initializeRaw(COPASI.CCopasiTask.NO_OUTPUT):
            raise RuntimeError(COPASI.CCopasiMessage.getAllMessageText())
        self.task.processRaw(True)
        chi_square = problem.getSolutionValue()
        self.task.restore()
        return self.equations.loss(chi_square)

    def _use(self, method):
        problem = {"Calculate Statistics": False, "Randomize Start Values": False}
        basico.set_task_settings(self.task, {"update_model": False, "problem": problem, "method": method})

    def _scaled(self, name, value):
        """COPASI has no log scale. Its differences are relative, so the logarithms are kept away from zero."""
        return 1 + math.log(value / self.equations.parameters[name].lower) if name in self.logged else float(value)

    def _fitted_name(self, name):
        return f"log_{name}" if name in self.logged else name

    def _as_fitted(self, equations, columns):
        parameters, define = {}, {}
        for name, one in equations.parameters.items():
            parameters[self._fitted_name(name)] = one._replace(best=self._scaled(name, one.best))
            if name in self.logged:
                define[name] = f"{one.lower}*exp(log_{name} - 1)"
        outputs = {column: equations.outputs[output] for column, output in zip(columns, equations.measurements.output)}
        equations.parameters, equations.define = parameters, define | equations.define | outputs
        return equations

    def _fit_item(self, name, parameter):
        lower, upper, start = (self._scaled(name, x) for x in (parameter.lower, parameter.upper, parameter.best))
        return {
            "name": f"Values[{self._fitted_name(name)}].InitialValue",
            "lower": lower,
            "upper": upper,
            "start": start,
        }

    def _add_experiment(self, name, rows, constants):
        table = rows.pivot(index="time", columns="column", values="value")
        table = table.reindex(np.union1d(0, table.index))
        given = pd.DataFrame({f"Values[{key}].InitialValue": value for key, value in constants.items()}, table.index)
        data = pd.concat([table.rename(columns="Values[{}]".format), given], axis=1).rename_axis("Time").reset_index()
        basico.add_experiment(name, data, data_dir=self.folder.name)
        experiment = basico.get_experiment(name)
        experiment.setNormalizeWeightsPerExperiment(False)
        # Explicit weights replace COPASI's own. None of them is exactly 1, which it would take for no weight.
        sd = rows.groupby("column").sd.first()
        for place, column in enumerate(table.columns, start=1):
            experiment.getObjectMap().setScale(place, (1 + 1e-12) / sd[column] ** 2)


def _weighted_columns(equations):
    """COPASI has one weight per column, so values of one output with unlike sd go in columns of their own."""
    rows = equations.measurements
    ranks = rows.groupby(["experiment", "output"]).sd.rank(method="dense").astype(int)
    return rows.output + "_" + ranks.astype(str)
