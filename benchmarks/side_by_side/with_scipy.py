"""SciPy's least_squares over odeint, with the scalar Python functions that a careful user would write."""

import math
import re
import warnings

import numpy as np
from problems import ATOL, RTOL
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import least_squares

PACKAGES = ("scipy",)
DEFAULTS = {"method": "trf", "step": 1e-5, "tolerance": 1e-6, "max_nfev": 100, "steps": 5000}
BEST = {"bod": {"method": "lm"}, "nonlinear": {"method": "dogbox"}, "boehm": {"tolerance": 1e-8}}
FAILED_RESIDUAL = 1e10


class Fitter:
    def __init__(self, problem, equations, settings):
        self.equations, self.settings = equations, settings
        self.functions, self.experiments = _functions(equations), list(_experiments(equations))
        rows, parameters = equations.measurements, equations.parameters.values()
        self.values, self.sd = rows.value.to_numpy(), rows.sd.to_numpy()
        self.noise_groups = [np.flatnonzero(rows.output == output) for output in equations.noise]
        self.is_log = np.array([one.is_log for one in parameters])
        self.bounds = self._point([one.lower for one in parameters]), self._point([one.upper for one in parameters])
        self.solver = {"rtol": RTOL, "atol": ATOL, "mxstep": settings["steps"], "hmax": equations.longest_step}
        self.last = np.zeros(0), np.zeros(0)
        warnings.simplefilter("error", ODEintWarning)
        np.seterr(all="ignore")

    def loss(self, values):
        return self._loss(self._residuals(self._point([values[name] for name in self.equations.parameters])))

    def fit(self, start):
        settings = self.settings
        fit = least_squares(
            self._residuals,
            np.clip(self._point([start[name] for name in self.equations.parameters]), *self.bounds),
            self._jacobian,
            (-np.inf, np.inf) if settings["method"] == "lm" else self.bounds,
            settings["method"],
            ftol=settings["tolerance"],
            x_scale=1.0,
            max_nfev=settings["max_nfev"],
        )
        return self._loss(fit.fun)

    def _point(self, values):
        return np.log(values, out=np.array(values, dtype=float), where=self.is_log)

    def _loss(self, residuals):
        chi_square, count = float(residuals @ residuals), len(residuals)
        if self.noise_groups:
            return count / 2 * (math.log(2 * math.pi * chi_square / count) + 1)
        return self.equations.loss(chi_square)

    def _jacobian(self, point):
        """Forward differences. SciPy's own step is about the integration error, or else relative to a logarithm."""
        here = self.last[1] if np.array_equal(point, self.last[0]) else self._residuals(point)
        steps = self.settings["step"] * np.where(self.is_log, 1, np.maximum(np.abs(point), 1))
        steps = np.where(point + steps > self.bounds[1], -steps, steps)
        return (np.array([self._residuals(moved) for moved in point + np.diag(steps)]) - here).T / steps

    def _residuals(self, point):
        # The method lm knows no bounds.
        inside = np.clip(point, *self.bounds) if self.settings["method"] == "lm" else point
        try:
            residuals = self._weigh(self._predict(np.where(self.is_log, np.exp(inside), inside)) - self.values)
        except (ODEintWarning, ArithmeticError):
            residuals = np.full(len(self.values), FAILED_RESIDUAL)
        self.last = point.copy(), np.where(np.abs(residuals) < FAILED_RESIDUAL, residuals, FAILED_RESIDUAL)
        return self.last[1]

    def _predict(self, parameters):
        predictions, parameters = np.empty(len(self.values)), parameters.tolist()
        for constants, times, rows, cells in self.experiments:
            initial, rates, outputs = self.functions(*parameters, *constants)
            states = odeint(rates, initial, times, **self.solver).T if initial else ()
            predictions[rows] = np.array(outputs(states, times))[cells]
        return predictions

    def _weigh(self, misses):
        """Unknown noise is solved for: the likelihood is then a function of the geometric mean of the variances."""
        if not self.noise_groups:
            return misses / self.sd
        variances = np.empty(len(misses))
        for group in self.noise_groups:
            variances[group] = np.mean(misses[group] ** 2)
        return misses * np.sqrt(np.exp(np.log(variances).mean()) / variances)


def _experiments(equations):
    for name, rows in equations.measurements.groupby("experiment"):
        times = np.union1d(0, rows.time)
        constants = equations.experiments.loc[name].astype(float).tolist()
        constants += [table.loc[name].tolist() for table in equations.profiles.values()]
        cells = np.array([list(equations.outputs).index(one) for one in rows.output]), np.searchsorted(times, rows.time)
        yield constants, times, rows.index.to_numpy(), cells


def _functions(equations):
    """A function of the parameters and constants that returns the initial states, the rates and the outputs."""
    varying, fixed, inner = {"time", *equations.rates, *equations.profiles}, [], []
    for name, table in equations.profiles.items():
        inner += [
            f"place = time/{table.columns[1]}",
            f"knot = min(int(place), {len(table.columns) - 2})",
            f"{name} = {name}_table[knot] + (place - knot)*({name}_table[knot + 1] - {name}_table[knot])",
        ]
    for name, formula in equations.define.items():
        if varies := not varying.isdisjoint(re.findall(r"\w+", formula)):
            varying.add(name)
        (inner if varies else fixed).append(f"{name} = {formula}")
    arguments = [*equations.parameters, *equations.experiments, *(f"{name}_table" for name in equations.profiles)]
    states = ", ".join(equations.rates)
    lines = [
        f"def functions({', '.join(arguments)}):",
        *(f" {line}" for line in fixed),
        " def rates(states, time):",
        f"  [{states}] = states.tolist()",
        *(f"  {line}" for line in inner),
        f"  return [{', '.join(equations.rates.values())}]",
        " def outputs(states, time, exp=np.exp):",
        f"  [{states}] = states",
        f"  return [{', '.join(equations.outputs.values())}]",
        f" return [{', '.join(equations.initial[name] for name in equations.rates)}], rates, outputs",
    ]
    scope = {"exp": math.exp, "np": np}
    exec("\n".join(lines).replace("^", "**"), scope)
    return scope["functions"]
