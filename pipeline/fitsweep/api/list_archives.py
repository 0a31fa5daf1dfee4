"""Finds the archives that paths name, and lists them."""

from collections.abc import Sequence

import numpy as np

from fitsweep.analysis.case_fits import best_fits
from fitsweep.archive.folders import folder_at
from fitsweep.archive.reader import Archive
from fitsweep.archive.root import root_attributes


def find_archives(paths: Sequence[str]) -> list[Archive]:
    """A folder stands for the archives directly in it."""
    found: list[str] = []
    for path in paths:
        folder = folder_at(path)
        children = [] if root_attributes(folder) else [f"{path.rstrip('/')}/{name}" for name in folder.children()]
        found += [child for child in children if child.endswith(".zarr") or root_attributes(child)] or [path]
    return [Archive(path) for path in dict.fromkeys(found)]


def list_archives(archives: Sequence[Archive]) -> dict[str, np.ndarray]:
    rows = [
        {
            "archive": archive.path,
            "created": archive.attributes["created"],
            "model": _describe_model(archive),
            "fits": archive.plan.fits,
            "done": archive.done,
            "megabytes": round(archive.size_in_bytes() / 1e6, 2),
            "best_loss": _best_loss(archive),
        }
        for archive in archives
    ]
    return {name: np.array([row[name] for row in rows], dtype=object) for name in rows[0]}


def _describe_model(archive: Archive) -> str:
    model, rivals = archive.settings.model, archive.settings.sweep.models
    predicted = model.python.predicts if model.python else model.outputs or model.odes
    name = " or ".join(rivals) or model.builtin or ", ".join(predicted)
    return f"{name} ({', '.join(archive.plan.parameters)})"


def _best_loss(archive: Archive) -> float:
    """Of the first objective, if there are several."""
    plan, loss = archive.plan, best_fits(archive).loss.reshape(archive.plan.case_shape)
    first = loss.take(0, axis=plan.dims.index("objective")) if "objective" in plan.axes else loss
    return float(np.fmin.reduce(np.ravel(first)))
