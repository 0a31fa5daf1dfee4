"""The base of every group of settings, and the kinds of value they share."""

import numbers
import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fitsweep.errors import InputError, suggest
from fitsweep.text import as_label


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True, defer_build=True)

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Turn a short form into the full mapping."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, value: Any) -> Any:
        value = cls.expand({} if value is None else value)
        if not isinstance(value, Mapping):
            return value
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for name in value:
            if name not in known:
                raise InputError(f"unknown key. {suggest(str(name), known, 'keys')}", (name,))
        return {name: item for name, item in value.items() if item is not None}

    @classmethod
    def parse(cls, value: Any) -> Self:
        """Validate, reporting the first fault as an InputError with its key."""
        try:
            return cls.model_validate(value)
        except ValidationError as failure:
            raise _input_error(failure.errors()[0]) from None


def _input_error(fault: Any) -> InputError:
    key = tuple(part for part in fault["loc"] if part not in ("[key]", EVERY))
    context, given = fault.get("ctx", {}), fault["input"]
    if isinstance(cause := context.get("error"), InputError):
        return InputError(cause.message, (*key, *cause.key))
    if cause is not None:
        return InputError(str(cause), key)
    if fault["type"] == "missing":
        return InputError("this is required, but missing.", key)
    if fault["type"] == "literal_error":
        choices = re.findall("'(.*?)'", context["expected"])
        return InputError(f"{given!r} is not a choice. {suggest(str(given), choices, 'choices')}", key)
    wanted = {"model_type": "be a mapping (key: value)", "dict_type": "be a mapping (key: value)"}
    wanted |= {"string_type": "be text"}
    wanted |= {"tuple_type": "be a list", "float_parsing": "be a number", "int_parsing": "be a whole number"}
    message = f"this should {wanted[fault['type']]}" if fault["type"] in wanted else fault["msg"]
    return InputError(f"{message.replace('Input should', 'this should')}, not {repr(given)[:80]}.", key)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"this should be a number, not {str(value).lower()}.")
    return value


def _name(value: str) -> str:
    value = unicodedata.normalize("NFC", value)
    if not value.isidentifier() or value in ("if", "else", "and", "or", "not"):
        raise ValueError(f"{value!r} cannot be a name. Use letters, digits and _, and begin with a letter.")
    return value


def _formula(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError(f"this should be a formula or a number, not {'empty' if value is None else repr(value)}.")
    return str(value)


def _label(value: Any) -> str:
    if not isinstance(value, str | numbers.Real):
        raise ValueError(f"this should be a name or a number, not {value!r}.")
    return as_label(value)


def listed(value: Any) -> Any:
    """Let one item stand for a list of one, and an array or range for a list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, range) and value[LONGEST_LIST:]:
        raise ValueError(f"this range is longer than the limit of {LONGEST_LIST:,} values.")
    return tuple(value) if isinstance(value, list | tuple | range) else (value,)


def for_every_name(value: Any) -> Any:
    """Let one value stand for a mapping that gives it to every name."""
    return value if isinstance(value, Mapping) else {EVERY: value}


EVERY = "*"
LONGEST_LIST = 1_000_000

Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]
Name = Annotated[str, AfterValidator(_name)]
Formula = Annotated[str, BeforeValidator(_formula)]
Label = Annotated[str, BeforeValidator(_label)]
Labels = Annotated[tuple[Label, ...], BeforeValidator(listed), Field(min_length=1)]
