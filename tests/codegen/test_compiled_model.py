"""The generated functions, called as C functions: the layout of their arguments, against closed forms."""

import ctypes
import math

import numpy as np
import pytest
from pytest import approx

from fitsweep.codegen.compiled_model import CompiledModel
from fitsweep.model.graph import apply, symbol
from fitsweep.model.symbolic import TIME, SymbolicModel
from fitsweep.native import PACK

MODEL_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_double, *[ctypes.c_void_p] * 4)
K, GAIN, FEED, U, V, NOW = 0.5, 7.0, 3.0, 2.0, 5.0, 1.5
BY_K = np.array([0.25, -4.0])  # the sensitivities of the two states


@pytest.fixture(scope="module")
def compiled():
    u, v, k, gain, feed, time = map(symbol, ("u", "v", "k", "gain", "feed", TIME))
    model = SymbolicModel(
        states=("u", "v"),
        rates=(feed * time - apply("exp", k) * u * v, k * u),
        initial=(k * k, feed),
        responses=("signal",),
        outputs=(gain * v,),
        parameters=("gain", "k"),
        covariates=(),
        start=0.0,
    )
    return CompiledModel(model, ("gain", "k"), derivatives=True, with_lanes=False)


def call(compiled, function):
    """What the function writes, in rows of a pack."""
    frame = np.zeros(compiled.frame_size)
    frame[:3] = K, GAIN, FEED
    y, out = np.zeros((3, PACK)), np.zeros((3, PACK))
    y[0, :2], y[1:, 0] = (U, V), BY_K
    for name in ("prepare", function):
        MODEL_FUNCTION(compiled.address(name))(NOW, y.ctypes.data, frame.ctypes.data, None, out.ctypes.data)
    return out


def test_dynamic_parameters_come_first_and_alone_have_sensitivities(compiled):
    assert (compiled.free, compiled.given, compiled.dynamic_count) == (("k", "gain"), ("feed",), 1)


def test_initial_values(compiled):
    assert call(compiled, "initial")[:, :2].tolist() == [[K**2, FEED], [2 * K, 0], [0, 0]]


def test_rates_and_their_sensitivities(compiled):
    out, loss = call(compiled, "rates"), math.exp(K) * U * V
    assert out[0] == approx([FEED * NOW - loss, K * U, 0, 0])
    assert out[1:, 0] == approx([-loss * (1 + BY_K[0] / U + BY_K[1] / V), U + K * BY_K[0]])


def test_the_jacobian_follows_the_rates_and_omits_zeros(compiled):
    out = call(compiled, "jacobian")
    assert out[0] == approx(call(compiled, "rates")[0])
    entries = dict(zip(map(tuple, compiled.jacobian_entries.tolist()), out[1]))
    assert entries == approx({(0, 0): -math.exp(K) * V, (0, 1): -math.exp(K) * U, (1, 0): K})


def test_outputs_have_a_derivative_for_every_free_parameter(compiled):
    out = call(compiled, "outputs")
    assert [out[0, 0], *out[1, :2]] == approx([GAIN * V, GAIN * BY_K[1], V])


def test_a_function_that_the_model_lacks_has_no_address(compiled):
    assert compiled.address("lags") == compiled.address("explicit_step_in_lanes") == 0
