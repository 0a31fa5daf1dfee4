"""Laplace errors, whose scale is the mean absolute deviation."""

import math
from typing import Any

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.native import inline_kernel
from fitsweep.objectives.error_laws.location_scale import LocationScaleLaw

# Within this of zero, the slope of |u| is taken to be a parabola's.
CORNER = 1e-7


class Laplace(LocationScaleLaw):
    location_information = 1.0
    scale_information = 1.0
    bartlett_slope = 1.2

    @staticmethod
    @inline_kernel
    def loss_and_weight(u: Any) -> tuple[Any, Any]:
        return math.log(2.0) + abs(u), 1.0 / np.maximum(abs(u), CORNER)

    @staticmethod
    @inline_kernel
    def by_log_scale(u: float) -> tuple[float, float]:
        return 1.0 - abs(u), abs(u)

    def draw_deviations(self, count: int, random: np.random.Generator) -> Vector:
        return random.laplace(size=count)


LAPLACE = Laplace()
