"""The choice of an objective or estimator. Its options are validated by the method itself."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from fitsweep.config.base import listed


def _method(value: Any) -> dict[str, Any]:
    if isinstance(value, str):
        return {"name": value}
    if not isinstance(value, Mapping) or not isinstance(value.get("name"), str):
        raise ValueError(f"this should be a method's name, or {{name: ..., options}}, not {value!r}.")
    return dict(value)


def _by_label(value: Any) -> Any:
    """Label a list of methods or chains by their names, adding the options where names alone would clash."""
    if isinstance(value, Mapping):
        return value
    items = listed(value)
    chains = [[_method(stage) for stage in listed(item)] for item in items]
    names = [">".join(stage["name"] for stage in chain) for chain in chains]
    labels = [name if names.count(name) == 1 else ">".join(map(_spell, chain)) for name, chain in zip(names, chains)]
    if len(set(labels)) < len(labels):
        raise ValueError("the same method is listed twice. Remove one.")
    return dict(zip(labels, items))


def _spell(method: Mapping[str, Any]) -> str:
    options = ",".join(f"{key}={value}" for key, value in method.items() if key != "name")
    return f"{method['name']}({options})" if options else method["name"]


Method = Annotated[dict[str, Any], BeforeValidator(_method)]
Chain = Annotated[tuple[Method, ...], BeforeValidator(listed), Field(min_length=1)]
LabelledMethods = Annotated[dict[str, Method], BeforeValidator(_by_label)]
LabelledChains = Annotated[dict[str, Chain], BeforeValidator(_by_label)]
