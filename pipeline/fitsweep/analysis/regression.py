"""The test of whether a model explains more of a response than its mean does.

The classical test holds for a linear model, and nearly for a family of like curves such as decays. A fit that has
searched for the place of a peak, a step or a frequency finds one in pure noise too (Hotelling, 1939; Davies, 1987). It
has to pass a Bonferroni bound over the places that it could have taken.
"""

import functools
import math

from fitsweep.analysis.hypothesis_tests import Tester
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.shapes import count_shapes, sampled_tangents
from fitsweep.arrays import Indices, Matrix
from fitsweep.findings.obstacles import Cause, unavailable
from fitsweep.findings.statistics import ChiSquareTest, FTest, Question, ShapeWasSearched, Test

# Up to the first number of shapes a model is linear, and up to the second its curves are alike.
ONE_SHAPE, FEW_SHAPES = 1.001, 4.0
# A feature has about this many places for each value, and takes about this many parameters.
PLACES_PER_VALUE, PARAMETERS_PER_FEATURE = 3, 3
# No search explains a p-value below this.
OVERWHELMING = 1e-12


class Regression:
    def __init__(self, linear: Linearisation, tester: Tester) -> None:
        self._linear, self._tester = linear, tester

    def test(self, entries: Indices, about_mean: float, is_given: bool) -> Test:
        """`is_given` says that these values' deviations are."""
        linear, rank = self._linear, self._linear.inside.rank
        if rank < 2 or len(entries) <= rank:
            return unavailable(Cause.NO_REGRESSION)
        classical = self._classical(entries, about_mean, is_given, rank)
        places = _places(len(entries), len(linear.point))
        if not classical.significant or classical.p_value < OVERWHELMING:
            return classical
        if self._tester.is_significant(Question.REGRESSION, places * classical.p_value):
            return classical
        shapes, dimension = count_shapes(self._tangents, entries)
        if shapes <= ONE_SHAPE:
            return classical
        # Parameters that have ended on a bound, or without effect, were searched too.
        rank = min(max(rank, dimension), len(entries) - 1)
        p_value = self._classical(entries, about_mean, is_given, rank).p_value
        moves_by_jumps = not all(any(tangent[:, place].any() for tangent in self._tangents) for place in self._unseen)
        if shapes > FEW_SHAPES or moves_by_jumps:
            p_value = min(p_value * _places(len(entries), dimension), 1.0)
        if self._tester.is_significant(Question.REGRESSION, p_value):
            return classical
        conclusion = ShapeWasSearched(p_value=p_value, classical_p_value=classical.p_value)
        return classical.updated(p_value=p_value, significant=False, conclusion=conclusion)

    def _classical(self, entries: Indices, about_mean: float, is_given: bool, rank: int) -> FTest | ChiSquareTest:
        squares = float(self._linear.weighted[entries] @ self._linear.weighted[entries])
        explained = max(about_mean - squares, 0.0)
        test = self._tester.f_test(Question.REGRESSION, explained, rank - 1, squares, len(entries) - rank)
        if is_given:
            return self._tester.chi_square_test(Question.REGRESSION, explained, rank - 1).beside(test)
        return test

    @property
    def _unseen(self) -> list[int]:
        """The parameters in which the loss has no slope at the estimate."""
        return [place for place, column in enumerate(self._linear.design.T) if not column.any()]

    @functools.cached_property
    def _tangents(self) -> list[Matrix]:
        return sampled_tangents(self._linear)


def _places(values: int, parameters: int) -> float:
    """The ways to place the features that so many parameters describe."""
    features = max(parameters // PARAMETERS_PER_FEATURE, 1)
    return float(min(math.comb(PLACES_PER_VALUE * values, min(features, values)), round(1 / OVERWHELMING)))
