"""The worked examples' equations, written out again for the peers, with the examples' own data files."""

import math

import pandas as pd
from equations import Equations, Parameter
from problems import CONFIGS, PROBLEMS

ONE_EXPERIMENT = pd.DataFrame(index=["e1"])


def _table(example, file):
    table = pd.read_csv(CONFIGS / example / file).rename(columns={"position": "time"})
    return table.assign(experiment="e" + table.experiment.astype(str) if "experiment" in table else "e1")


def _measurements(example, table):
    values = table.melt(["experiment", "time"], var_name="output").dropna()
    # The peers' stopping tests are absolute, and would end a fit with tiny residuals early. One sd for all values
    # brings the loss to the scale that they expect, and does not move the optimum.
    sd = math.sqrt(PROBLEMS[example].optimum / len(values))
    return values.assign(output=values.output + "_measured", sd=sd).reset_index(drop=True)


def _outputs(*states):
    return {f"{state}_measured": state for state in states}


def _on_log_scale(lower, upper, **best):
    return {name: Parameter(lower, upper, True, value) for name, value in best.items()}


def bod():
    return Equations(
        parameters={"L": Parameter(0, math.inf, False, 19.14258), "k": Parameter(0, math.inf, False, 0.5310914)},
        outputs={"bod_measured": "L*(1 - exp(-k*time))"},
        experiments=ONE_EXPERIMENT,
        measurements=_measurements("bod", _table("bod", "marske.csv")),
    )


def nonlinear():
    return Equations(
        parameters=_on_log_scale(0.01, 100, a1=1.9999682, a2=3.4996226, a3=5.000598),
        define={"x3": "1 - x1 - x2", "first": "a1*(x1*x1 - ke1*x2)"},
        rates={"x1": "-first - a2*(x1 - ke2*x3)", "x2": "first - a3*(x2 - ke3*x3)"},
        initial={"x1": "x1_initial", "x2": "x2_initial"},
        outputs=_outputs("x1", "x2"),
        experiments=_table("nonlinear", "experiments.csv").set_index("experiment"),
        measurements=_measurements("nonlinear", _table("nonlinear", "measurements.csv")),
    )


def propane():
    temperatures = _table("propane", "inputs.csv").pivot(index="experiment", columns="time", values="temperature")
    return Equations(
        parameters={"A": Parameter(0, 60, False, 29.4959), "E_over_R": Parameter(0, 60, False, 18.7711)},
        profiles={"temperature": temperatures},
        # The example's max(1 - conversion, 0) matters only to fractional orders, and would cost the peers an event.
        define={
            "pressure": "inlet_pressure - (inlet_pressure - outlet_pressure)*time/0.690118",
            "propane": "pressure/(62361*temperature)*(1 - conversion)/(1 + inert_feed/propane_feed + conversion)",
        },
        rates={"conversion": "7.42242/propane_feed*exp(A - 1000*E_over_R/temperature)*propane"},
        initial={"conversion": "0"},
        outputs=_outputs("conversion"),
        experiments=_table("propane", "experiments.csv").set_index("experiment").drop(columns="conversion_initial"),
        measurements=_measurements("propane", _table("propane", "measurements.csv")),
    )


def pinene():
    rates = {
        "pinene": "-(k1 + k2)*pinene",
        "dipentene": "k1*pinene",
        "alloocimene": "k2*pinene - (k3 + k4)*alloocimene + k5*dimer",
        "pyronene": "k3*alloocimene",
        "dimer": "k4*alloocimene - k5*dimer",
    }
    best = {"k1": 5.925849e-5, "k2": 2.963402e-5, "k3": 2.047284e-5, "k4": 2.744679e-4, "k5": 3.99795e-5}
    return Equations(
        parameters=_on_log_scale(1e-7, 1e-2, **best),
        rates=rates,
        initial=dict.fromkeys(rates, "0") | {"pinene": "100"},
        outputs=_outputs(*rates),
        experiments=ONE_EXPERIMENT,
        measurements=_measurements("pinene", _table("pinene", "measurements.csv")),
    )


def chemcell():
    experiments = _table("chemcell", "experiments.csv").set_index("experiment").query("temperature == 80")
    measurements = _table("chemcell", "measurements.csv")
    best = {"k1": 0.5940998, "k2": 0.1058143, "k3": 1e4, "k4": 1349.884, "k5": 1e-4, "k6": 1e-4, "k7": 1.298863}
    return Equations(
        parameters=_on_log_scale(1e-4, 1e4, **best),
        define={
            "r1": "k1*h_plus*x1 - k5*x4",
            "r2": "k2*water*x4 - k6*x2*x5",
            "r3": "k3*x5 - k7*h_plus*x2*(c0 - x1 - x3 - x4 - x5)",
            "r4": "k4*x5",
        },
        rates={"x1": "-r1", "x2": "r2 + r3", "x3": "r4", "x4": "r1 - r2", "x5": "r2 - r3 - r4"},
        initial={"x1": "x1_initial", "x2": "0", "x3": "0", "x4": "0", "x5": "0"},
        outputs=_outputs("x1", "x2", "x3"),
        experiments=experiments[["h_plus", "water", "c0", "x1_initial"]],
        measurements=_measurements("chemcell", measurements[measurements.experiment.isin(experiments.index)]),
    )


EXAMPLES = {example.__name__: example for example in (bod, nonlinear, propane, pinene, chemcell)}
