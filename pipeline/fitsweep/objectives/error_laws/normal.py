"""Normal errors, whose scale is the standard deviation."""

import math
from typing import Any

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.native import inline_kernel
from fitsweep.objectives.error_laws.location_scale import LocationScaleLaw


class Normal(LocationScaleLaw):
    location_information = 1.0
    scale_information = 2.0
    scale_is_root_mean_square = True

    @staticmethod
    @inline_kernel
    def loss_and_weight(u: Any) -> tuple[Any, Any]:
        return 0.5 * (math.log(2 * math.pi) + u * u), 1.0 + 0.0 * u  # a weight of the same shape as u

    @staticmethod
    @inline_kernel
    def by_log_scale(u: float) -> tuple[float, float]:
        return 1.0 - u * u, 2.0 * (u * u)

    def draw_deviations(self, count: int, random: np.random.Generator) -> Vector:
        return random.standard_normal(count)


NORMAL = Normal()
