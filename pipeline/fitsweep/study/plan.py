"""The axes of a sweep. Fits are numbered in row-major order over them, the start last, and never listed."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from fitsweep.arrays import Indices
from fitsweep.errors import InputError
from fitsweep.status import Remark, Status
from fitsweep.text import label_text

MOST_FITS = 100_000_000

Label = str | float | int
# The number of a fit or a case, or an array of them.
Numbers = TypeVar("Numbers", int, Indices)


@dataclass(frozen=True)
class Variable:
    """Something stored for each fit. `dims` are its dimensions beyond the fit's own."""

    dtype: str
    fill: float | str
    dims: tuple[str, ...] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    group: str = ""
    # Stored only by a study that asks for it.
    is_optional: bool = False
    # Holds what the case took from finished fits. A plan has at most one such variable.
    is_anchor: bool = False


def _flags(members: type[Status] | type[Remark]) -> dict[str, Any]:
    return {"flag_values": list(map(int, members)), "flag_meanings": " ".join(flag.name.lower() for flag in members)}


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
    "noise_estimate": Variable("float64", math.nan, ("noise_parameter",), is_optional=True),
    "anchor": Variable("float64", math.nan, ("parameter",), is_optional=True, is_anchor=True),
    "initial_state": Variable("float64", math.nan, ("state",), is_optional=True, is_anchor=True),
    "message": Variable("T", "", is_optional=True),
    "trace_loss": Variable("float64", math.nan, ("iteration",), group="trace", is_optional=True),
    "trace_estimate": Variable("float64", math.nan, ("iteration", "parameter"), group="trace", is_optional=True),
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
        """The variable in which each fit stores the `anchor` that `Study.case` was given."""
        return next((name for name in self.variables if VARIABLES[name].is_anchor), None)

    def case_of(self, fits: Numbers) -> Numbers:
        return fits // self.starts

    def start_of(self, fits: Numbers) -> Numbers:
        return fits % self.starts

    def fit_number(self, cases: Numbers, starts: Numbers) -> Numbers:
        return cases * self.starts + starts

    def fits_of(self, cases: int | Indices) -> Indices:
        """Every fit of these cases, case by case."""
        return (np.reshape(cases, (-1, 1)) * self.starts + np.arange(self.starts)).ravel()

    def position_along(self, axis: str, cases: Numbers) -> Numbers:
        """Where the cases lie along an axis. One that is not swept counts as having a single position."""
        if axis not in self.axes:
            return cases * 0
        return cases // self._strides[axis] % len(self.axes[axis])

    def moved_to(self, axis: str, position: int, cases: Numbers) -> Numbers:
        """The cases that lie at this position along the axis, and along the others where these do."""
        return cases + (position - self.position_along(axis, cases)) * self._strides.get(axis, 0)

    def cases_at(self, axis: str, position: int) -> Indices:
        """Every case at this position along a swept axis, in order."""
        stride = self._strides[axis]
        firsts = np.arange(position * stride, self.cases, stride * len(self.axes[axis]))
        return (firsts[:, None] + np.arange(stride)).ravel()

    @functools.cached_property
    def _strides(self) -> dict[str, int]:
        return {name: math.prod(self.case_shape[number + 1 :]) for number, name in enumerate(self.axes)}

    def positions(self, case: int) -> dict[str, int]:
        return {name: self.position_along(name, int(case)) for name in self.axes}

    def coords(self, case: int) -> dict[str, Label]:
        return {name: self.axes[name][position] for name, position in self.positions(case).items()}

    def with_first_axis(self, name: str, labels: tuple[Label, ...]) -> "Plan":
        return replace(self, axes={name: labels, **self.axes}).within_limit()

    def storing(self, variable: str, **labels: tuple[Label, ...]) -> "Plan":
        """This plan with an optional variable too. The keywords label any dimensions that it brings."""
        variables = tuple(name for name in VARIABLES if name in (*self.variables, variable))
        return replace(self, inner={**self.inner, **labels}, variables=variables)

    def within_limit(self) -> "Plan":
        """This plan, unless it has too many fits."""
        if self.fits > MOST_FITS:
            sizes = " × ".join(f"{size:,} {name}" for name, size in zip(self.dims, self.shape))
            message = f"that is {self.fits:,} fits ({sizes}), and the limit is {MOST_FITS:,}. Shorten an axis."
            raise InputError(message, ("sweep",))
        return self

    def inner_shape(self, variable: str) -> tuple[int, ...]:
        return tuple(len(self.inner[dim]) for dim in VARIABLES[variable].dims)

    def blank(self, variable: str, fits: int) -> np.ndarray:
        return np.full((fits, *self.inner_shape(variable)), VARIABLES[variable].fill, VARIABLES[variable].dtype)

    @property
    def bytes_per_fit(self) -> int:
        return sum(self.blank(name, 1).nbytes for name in self.variables)


def describe_coords(coords: Mapping[str, Label]) -> str:
    return ", ".join(f"{name}={label_text(label)}" for name, label in coords.items())
