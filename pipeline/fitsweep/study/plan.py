"""The axes of a sweep. Fits are numbered in row-major order over them, the start last, and never listed."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitsweep.status import Remark, Status

MOST_FITS = 100_000_000

Label = str | float | int


@dataclass(frozen=True)
class Variable:
    """Something stored for each fit. `dims` are its dimensions beyond the fit's own."""

    dtype: str
    fill: float | str
    dims: tuple[str, ...] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    group: str = ""


def _flags(members: type[Status] | type[Remark]) -> dict[str, Any]:
    return {"flag_values": list(map(int, members)), "flag_meanings": " ".join(one.name.lower() for one in members)}


VARIABLES = {
    "loss": Variable("float64", math.nan),
    "estimate": Variable("float64", math.nan, ("parameter",)),
    "guess": Variable("float64", math.nan, ("parameter",)),
    "iterations": Variable("int32", 0),
    "evaluations": Variable("int32", 0),
    "seconds": Variable("float64", math.nan),
    "rank": Variable("int16", -1),
    "undetermined": Variable("int8", 0, ("parameter",)),
    "remark": Variable("int8", 0, attrs=_flags(Remark)),
    "noise_estimate": Variable("float64", math.nan, ("noise_parameter",)),
    "anchor": Variable("float64", math.nan, ("parameter",)),
    "initial_state": Variable("float64", math.nan, ("state",)),
    "message": Variable("T", ""),
    "trace_loss": Variable("float64", math.nan, ("iteration",), group="trace"),
    "trace_estimate": Variable("float64", math.nan, ("iteration", "parameter"), group="trace"),
    "status": Variable("int8", Status.PENDING.value, attrs=_flags(Status)),
}

OWN_AXES = ("model", "objective", "estimator", "subset", "replicate", "window", "start")
RESERVED_NAMES = frozenset(
    (*OWN_AXES, *VARIABLES, "parameter", "noise_parameter", "iteration", "state", "minimum", "archive")
)
RESERVED_NAMES |= {"data", "trace", "analysis", "profiles", "design", "json", "verdict", "standard_error", "staging"}


@dataclass(frozen=True)
class Plan:
    axes: Mapping[str, tuple[Label, ...]]  # those that make the cases
    starts: int
    inner: Mapping[str, tuple[Label, ...]]  # the labels of the variables' own dimensions
    variables: tuple[str, ...]

    @functools.cached_property
    def case_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.case_shape, self.starts)

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.axes, "start")

    @property
    def cases(self) -> int:
        return math.prod(self.case_shape)

    @property
    def fits(self) -> int:
        return self.cases * self.starts

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(map(str, self.inner["parameter"]))

    @property
    def anchor_variable(self) -> str | None:
        """Where each fit stores what its case was made from: a bootstrap's fit, or a window's first state."""
        return next((name for name in ("anchor", "initial_state") if name in self.variables), None)

    def positions(self, case: int) -> dict[str, int]:
        return dict(zip(self.axes, map(int, np.unravel_index(case, self.case_shape))))

    def coords(self, case: int) -> dict[str, Label]:
        return {name: self.axes[name][position] for name, position in self.positions(case).items()}

    def inner_shape(self, variable: str) -> tuple[int, ...]:
        return tuple(len(self.inner[dim]) for dim in VARIABLES[variable].dims)

    def blank(self, variable: str, fits: int) -> np.ndarray:
        return np.full((fits, *self.inner_shape(variable)), VARIABLES[variable].fill, VARIABLES[variable].dtype)

    @property
    def bytes_per_fit(self) -> int:
        return sum(self.blank(name, 1).nbytes for name in self.variables)


def describe_coords(coords: Mapping[str, Label]) -> str:
    return ", ".join(
        f"{name}={label:g}" if isinstance(label, float) else f"{name}={label}" for name, label in coords.items()
    )
