"""A part that the product does not have plugs into the loop, beside those that it has."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fitsweep.errors import InputError
from fitsweep.native import python_callback
from fitsweep.simulate import simulator
from fitsweep.simulate.parts import Part
from fitsweep.status import OK, Status
from simulating import Simulated

DECAY = {"odes": {"x": "-k*x"}, "initial": {"x": 1}}
THREE_EXPERIMENTS = {
    "times": {"experiment": [0, 1, 2], "time": [1, 2, 3]},
    "data": {"experiments": pd.DataFrame({"experiment": range(3)})},
}


@pytest.fixture
def plug_in(monkeypatch):
    """Adds a part whose hooks are Python functions of the integration."""

    def add_part(**hooks):
        class Added(Part):
            @staticmethod
            def is_needed(setup):
                return True

            def __init__(self, integration, compiled, setup):
                for name, hook in hooks.items():
                    setattr(self, name, python_callback(lambda hook=hook: hook(integration) or OK))

        monkeypatch.setattr(simulator, "PARTS", (*simulator.PARTS, Added))

    return add_part


def add_one(integration):
    integration.y[0] += 1


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_a_dose_at_a_switch_between_two_steady_states(plug_in, method):
    plug_in(after_switch=add_one)
    model = {"odes": {"x": "(4 if time > 1 else 1) - k*x"}, "initial": {"x": 0}, "equilibrate": True}
    got = Simulated(model, {"k": 2.0}, [0.5, 2, np.inf], method=method)
    assert got.values[:, 0] == approx([0.5, 2 + (1.5 - 2) * np.exp(-2), 2], rel=1e-6)


def test_hooks_of_one_moment_run_in_order(plug_in):
    plug_in(at_start=add_one)
    got = Simulated({"odes": {"x": "1 - k*x"}, "initial": {"x": 0}, "equilibrate": True}, {"k": 2.0}, [0, 1])
    assert got.values[:, 0] == approx(0.5 + np.exp([0, -2]), rel=1e-6)


def test_a_part_rules_out_lanes_and_sees_every_experiment(plug_in):
    assert Simulated(DECAY, {"k": 1.0}, **THREE_EXPERIMENTS).simulator.uses_lanes
    times = []

    def note_time(integration):
        times.append(integration.time)

    plug_in(at_start=note_time, at_end=note_time)
    assert not Simulated(DECAY, {"k": 1.0}, **THREE_EXPERIMENTS).simulator.uses_lanes
    assert times == [0, 1, 0, 2, 0, 3]


@pytest.mark.parametrize(("hook", "recorded"), [("at_start", 0), ("after_switch", 1), ("at_end", 2)])
def test_a_hook_that_fails_ends_the_simulation(plug_in, hook, recorded):
    plug_in(**{hook: lambda integration: Status.MODEL_ERROR})
    got = Simulated({"odes": {"x": "(time > 1) - k*x"}, "initial": {"x": 1}}, {"k": 1.0}, [0.5, 2])
    assert got.failure == Status.MODEL_ERROR
    assert np.isfinite(got.values).sum() == recorded


def test_a_model_with_lags_cannot_be_asked_for_its_steady_state():
    setup = Simulated({"odes": {"x": "-k*x(time - 1)"}, "initial": {"x": 1}}, {"k": 1.0}, [1]).simulator.setup
    at_rest = replace(setup.observations, time=np.array([np.inf]))
    with pytest.raises(InputError, match="lagged states cannot be combined with steady states"):
        simulator.Simulator(replace(setup, observations=at_rest))
