"""A config as a caller gives it. This file imports nothing slow, since commands need it before workers start."""

import os
from collections.abc import Mapping
from typing import Any

# The path of a YAML file, or the same settings as a dict.
Given = str | os.PathLike[str] | Mapping[str, Any]
