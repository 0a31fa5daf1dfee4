"""Cauchy errors, whose scale is half the interquartile range. Their long tails resist outliers."""

import math
from typing import Any

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.native import inline_kernel
from fitsweep.native.unfused import unfused_kernel
from fitsweep.objectives.error_laws.location_scale import LocationScaleLaw


class Cauchy(LocationScaleLaw):
    location_information = 0.5
    scale_information = 0.5
    bartlett_slope = 1.6

    @staticmethod
    @inline_kernel
    def loss_and_weight(u: Any) -> tuple[Any, Any]:
        return math.log(math.pi) + np.log1p(u * u), 2.0 / (1.0 + u * u)

    @staticmethod
    @unfused_kernel
    def by_log_scale(u: float) -> tuple[float, float]:
        share = 1.0 / (1.0 + u * u)
        return 2.0 * share - 1.0, 4.0 * share * (1.0 - share)

    def draw_deviations(self, count: int, random: np.random.Generator) -> Vector:
        return random.standard_cauchy(count)


CAUCHY = Cauchy()
