"""The base of every finding, and the one way from findings to JSON.

A finding's fields are its JSON keys. An optional field whose default is None is left out until it is given.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, model_validator

from fitsweep.study.plan import Label


def _finite_or_none(value: Any) -> Any:
    return value if value is not None and math.isfinite(value) else None


def _finite_or_nan(value: Any) -> Any:
    return value if value is not None and math.isfinite(value) else math.nan


def _frozen_array(values: Any) -> tuple[Any, ...]:
    array = np.array(values, dtype=float)
    rows = np.where(np.isfinite(array), array, np.nan).tolist()
    return tuple(map(tuple, rows)) if array.ndim == 2 else tuple(rows)


# JSON has null for whatever is not finite. So that a finding reads back as it was written, these do the same.
Number = Annotated[float, BeforeValidator(_finite_or_nan)]
MaybeNumber = Annotated[float | None, BeforeValidator(_finite_or_none)]
Numbers = Annotated[Sequence[float], PlainValidator(_frozen_array)]
NumberRows = Annotated[Sequence[Sequence[float]], PlainValidator(_frozen_array)]

Limits = tuple[MaybeNumber, MaybeNumber]
NO_LIMITS: Limits = (None, None)
Coords = Mapping[str, Label]
Estimates = dict[str, Number]


class Finding(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, populate_by_name=True)

    def json_content(self) -> Any:
        """What stands for this finding in JSON, before its parts are converted in turn."""
        given = self.model_fields_set
        return {
            key: getattr(self, name) for key, name, is_always in _json_fields(type(self)) if is_always or name in given
        }

    def given_fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.model_fields_set}

    def updated(self, **changes: Any) -> Self:
        assert changes.keys() <= type(self).model_fields.keys()
        return type(self)(**self.given_fields() | changes)


@functools.cache
def _json_fields(kind: type[Finding]) -> list[tuple[str, str, bool]]:
    """Each field's key and name, and whether it is written even if it was not given."""
    fields = kind.model_fields.items()
    return [
        (field.serialization_alias or name, name, field.default is not None)
        for name, field in fields
        if not field.exclude
    ]


class Statement(Finding):
    """A finding that users get as a sentence, in JSON too. Each kind has its wording in report/wording.py."""

    _by_name: ClassVar[dict[str, type["Statement"]]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        Statement._by_name[cls.__name__] = cls

    def json_content(self) -> Any:
        return {"statement": type(self).__name__, **super().json_content()}

    @model_validator(mode="wrap")
    @classmethod
    def _read_any_kind(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        if cls is Statement and isinstance(value, str):
            return Worded(text=value)
        if cls is Statement and isinstance(value, Mapping):
            if value.get("statement") not in Statement._by_name:
                raise ValueError("this kind of statement is not known")
            return Statement._by_name[value["statement"]].model_validate(value)
        return validate(value)


class Worded(Statement):
    """A statement that an archive holds only as its sentence."""

    text: str


def to_json(value: Any, word: Callable[[Statement], str] | None = None) -> Any:
    """Strict JSON, with null for what is not finite.

    With `word`, each statement becomes its sentence, as users get it. Without, the JSON reads back unchanged.
    """
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Enum):
        return value.value
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, (tuple, list)):
        return [to_json(item, word) for item in value]
    if isinstance(value, (dict, Mapping)):
        return {key: to_json(item, word) for key, item in value.items()}
    if word and isinstance(value, Statement):
        return word(value)
    return to_json(value.json_content(), word)
