"""Settings of a model that is a Python function."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from fitsweep.config.base import Name, Settings, listed


class PythonSettings(Settings):
    """The user gives `function`, as file.py:name. The rest is filled in when the config is loaded, and then stored."""

    function: str
    predicts: Annotated[tuple[Name, ...], BeforeValidator(listed)] = ()
    arguments: tuple[Name, ...] = ()
    source: str = ""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"function": value}
