"""The values at which a config is simulated before any fit."""

import logging

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.errors import FitsweepError
from fitsweep.objectives.space import Space
from fitsweep.status import OK, Status

log = logging.getLogger(__name__)


def guessed_values(whole: Space, guess: Vector, first_start: Vector, wanted: Space) -> Vector:
    """For the parameters in `wanted`. The guess and the start run along `whole`."""
    places = [whole.names.index(name) for name in wanted.names]
    if np.isnan(guess[places]).any():
        log.info("Parameters without a guess take their value in start 0.")
    return np.where(np.isnan(guess), first_start, guess)[places]


def require_simulated(status: int, exception: str = "") -> None:
    if status != OK:
        raise FitsweepError(f"The model cannot be simulated at the guess: {exception or Status(status).advice}.")
