"""Error laws that depend only on u, the prediction's deviation from the value over the scale."""

import functools
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.native import Callback, Struct, entry_point
from fitsweep.native.kernels import EntryPoint
from fitsweep.objectives.error_laws.base import ErrorLaw
from fitsweep.objectives.error_laws.scale_model import NEWTON_STEPS, ScaleModel, add_response
from fitsweep.objectives.error_laws.terms import LikelihoodTerms
from fitsweep.status import OK


class Deviation(Struct):
    """One u, and what `loss_and_weight` makes of it."""

    u: float = 0.0
    loss: float = 0.0
    weight: float = 0.0


class LocationScaleLaw(ErrorLaw):
    """A subclass describes the law of u. Its two static methods are kernels, which are compiled into the likelihood."""

    # The Fisher information of u about its location.
    location_information: ClassVar[float]
    # Whether the likeliest scale is the root mean square of the deviations. If not, it is searched for.
    scale_is_root_mean_square: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def loss_and_weight(u: Any) -> tuple[Any, Any]:
        """Minus the log density, and its slope over u: the weight with which a square stands in for it.

        It must also take an array.
        """

    @staticmethod
    @abstractmethod
    def by_log_scale(u: float) -> tuple[float, float]:
        """The first and second derivative of a value's loss by the logarithm of its scale."""

    @abstractmethod
    def draw_deviations(self, count: int, random: np.random.Generator) -> Vector: ...

    @property
    @abstractmethod
    def scale_information(self) -> float: ...

    def loss(self, value: Vector, prediction: Vector, scale: Vector) -> Vector:
        loss, _ = self.loss_and_weight((prediction - value) / scale)
        return loss + np.log(scale)

    def score(self, value: Vector, prediction: Vector, scale: Vector) -> Vector:
        u = (prediction - value) / scale
        _, weight = self.loss_and_weight(u)
        return -weight * u / scale

    def information(self, prediction: Vector, scale: Vector) -> Vector:
        return self.information_at_precision(prediction, 1 / scale)

    def information_at_precision(self, prediction: Vector, precision: Vector) -> Vector:
        return precision**2 * self.location_information

    def residual(self, value: Vector, prediction: Vector, scale: Vector) -> Vector:
        return (value - prediction) / scale

    def draw(self, prediction: Vector, scale: Vector, random: np.random.Generator) -> Vector:
        return prediction - scale * self.draw_deviations(len(prediction), random)

    def bind(self, terms: LikelihoodTerms) -> Callback:
        model = ScaleModel(
            terms=terms,
            scale_information=self.scale_information,
            newton_steps=0 if self.scale_is_root_mean_square else NEWTON_STEPS,
            half_logs=np.zeros(len(terms.by_response)),
        )
        return self._response_kernel.bind(model)

    def bind_deviation(self, deviation: Deviation) -> Callback:
        """The kernel that fills in one deviation's loss and weight, as a prior needs them."""
        return self._deviation_kernel.bind(deviation)

    @functools.cached_property
    def _response_kernel(self) -> EntryPoint[ScaleModel]:
        loss_and_weight, by_log_scale = self.loss_and_weight, self.by_log_scale

        def response(model: ScaleModel) -> int:
            add_response(model, loss_and_weight, by_log_scale)
            return OK

        return entry_point("the likelihood")(self._named(response))

    @functools.cached_property
    def _deviation_kernel(self) -> EntryPoint[Deviation]:
        loss_and_weight = self.loss_and_weight

        def deviation(single: Deviation) -> int:
            single.loss, single.weight = loss_and_weight(single.u)
            return OK

        return entry_point()(self._named(deviation))

    def _named(self, function: Callable[[Any], int]) -> Callable[[Any], int]:
        """The kernel cache names its files after functions, and two laws must not share one."""
        function.__name__ = function.__qualname__ = f"{type(self).__name__}_{function.__name__}"
        return function
