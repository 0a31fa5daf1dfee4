"""Findings are plain data, which is stored and printed as JSON."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Record = dict[str, Any]


class Verdict(NamedTuple):
    verdict: str
    reason: str


def unavailable(reason: str) -> Record:
    return {"unavailable": reason}


def plain(value: Any) -> Any:
    """Strict JSON: Python's own types, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def with_profile(verdict: Verdict, sides: list[dict[str, Any]]) -> Verdict:
    """A profile sees what the linearisation cannot. A side is open if it runs out or meets its own bound."""
    closed = [side["kind"] == "closed" for side in sides]
    if verdict.verdict in ("runaway", "at_bound") or any(side["kind"] == "failed" for side in sides):
        return verdict
    if not any(closed) and all(side["kind"] != "shaped_by_bound" for side in sides):
        return Verdict("unidentified", "its profile is open on both sides")
    if all(closed) and verdict.verdict == "unidentified":
        return Verdict("weak", f"its profile closes, between {sides[0]['limit']:.3g} and {sides[1]['limit']:.3g}")
    for side, word in zip(sides, ("below", "above")):
        if side["kind"] == "open" and verdict.verdict != "unidentified":
            return Verdict("weak", f"its profile is open {word}")
    return verdict
