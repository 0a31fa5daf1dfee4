"""The worked examples against figures recomputed with SciPy from the published data."""

from pytest import approx


def test_tracer_with_the_delay_free(run):
    best = run("tracer/free_delay").best()
    assert best.loss == approx(3.567485e-4, rel=1e-6)
    assert best.estimate.values == approx([6.520575, 10.605685, 0.186711], rel=3e-6)
