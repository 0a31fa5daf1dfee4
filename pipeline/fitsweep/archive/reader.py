"""Opens an archive. Nothing here changes it, or runs anything stored in it."""

import functools
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from fitsweep.archive.arrays import get_array
from fitsweep.archive.chunks import FlatArray
from fitsweep.archive.folders import Location, folder_at
from fitsweep.archive.migration import migrate_config, migrate_tables
from fitsweep.archive.root import FORMAT_VERSION, STAGED, STAGING, root_attributes
from fitsweep.archive.tables import get_tables
from fitsweep.arrays import Indices
from fitsweep.data.table import Table
from fitsweep.errors import FitsweepError, InputError
from fitsweep.status import Status
from fitsweep.study.plan import VARIABLES, Plan

if TYPE_CHECKING:
    import xarray

    from fitsweep.config.schema import Config
    from fitsweep.study.base import Study


class Archive:
    """A view of the fits that were done when each was first read; open it again to see later ones."""

    def __init__(self, path: Location) -> None:
        self.path, self.folder = os.fspath(path), folder_at(path)
        self.attributes = self._checked_attributes()
        self._arrays: dict[str, FlatArray] = {}
        self._seen_files: set[str] = set()
        with self.reading():
            self.root = self.folder.group()
            self.config: dict[str, Any] = self.attributes["config"]
            self.plan = self._read_plan()

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except FitsweepError:
            raise
        except (ValueError, KeyError, TypeError, RuntimeError, AssertionError) as error:
            message = f"the archive is damaged ({type(error).__name__}: {error}). Copy it again from its source."
            raise InputError(message, place=self.path) from error
        except self.folder.errors as error:
            raise InputError(f"the archive cannot be read ({error}).", place=self.path) from error

    def variable(self, name: str) -> FlatArray:
        if name not in self._arrays:
            # A status is read once, and before the other variables, so it never runs ahead of them.
            self._arrays[name] = FlatArray(self.root[variable_path(name)], len(self.plan.shape), name == "status")
        return self._arrays[name]

    def read(self, name: str, fits: Indices) -> np.ndarray:
        """What an interrupted write left of a pending fit is hidden."""
        with self.reading():
            status = self.variable("status").read(fits)
            if name == "status":
                return status
            self._require_stored(name, fits[status != Status.PENDING])
            values = self.variable(name).read(fits)
        values[status == Status.PENDING] = VARIABLES[name].fill
        return values

    def blocks(self) -> Iterator[Indices]:
        """All the fits' numbers, a chunk at a time."""
        with self.reading():
            status = self.variable("status")
        return (np.arange(span.start, span.stop) for span in map(status.span, range(status.chunk_count)))

    @functools.cached_property
    def status_counts(self) -> Counter[Status]:
        counts = sum(np.bincount(self.read("status", fits), minlength=len(Status)) for fits in self.blocks())
        return Counter({Status(code): int(count) for code, count in enumerate(np.asarray(counts)) if count})

    @property
    def done(self) -> int:
        return self.plan.fits - self.status_counts[Status.PENDING]

    @functools.cached_property
    def tables(self) -> dict[str, Table]:
        with self.reading():
            return migrate_tables(get_tables(self.root), self.config)

    @functools.cached_property
    def settings(self) -> "Config":
        """The stored `config` as today's settings, with the defaults of those that are newer than the archive."""
        from fitsweep.config.schema import Config

        with self.reading():
            return Config.parse(migrate_config(self.config))

    @functools.cached_property
    def study(self) -> "Study":
        from fitsweep.study.kinds import make_study

        return make_study(self.settings, self.tables)

    def size_in_bytes(self) -> int:
        return sum(self.folder.sizes().values())

    def dataset(self, group: str | None = None) -> "xarray.Dataset":
        """Lazy: a variable is read when its values are asked for."""
        import xarray

        with self.reading():
            return xarray.open_zarr(self.root.store, group=group, consolidated=False, chunks=None, zarr_format=3)

    def _require_stored(self, name: str, fits: Indices) -> None:
        array = self.variable(name)
        for key in {array.key(chunk) for chunk, _, _ in array.split(fits)} - self._seen_files:
            if array.array.size and not self.folder.exists(key):
                raise ValueError(f"the file {key} is missing")
            self._seen_files.add(key)

    def _checked_attributes(self) -> dict[str, Any]:
        attributes = root_attributes(self.folder)
        if attributes and attributes.get(STAGED):
            self.folder = self.folder.inside(STAGING)
            attributes = root_attributes(self.folder)
        if attributes is None:
            if not self.folder.exists():
                raise InputError("there is no such archive. `fitsweep run` makes one.", place=self.path)
            is_damaged = self.folder.exists("estimate")
            fault = "is damaged: its zarr.json cannot be read" if is_damaged else "is not a fitsweep archive"
            raise InputError(f"this {fault}. Give a folder that `fitsweep run` made.", place=self.path)
        version = attributes.get("format_version")
        if not isinstance(version, int):
            raise InputError("this archive was never finished being laid out. Run its sweep again.", place=self.path)
        if version > FORMAT_VERSION:
            message = (
                f"this archive has format {version}, and this fitsweep reads up to {FORMAT_VERSION}. Upgrade fitsweep."
            )
            raise InputError(message, place=self.path)
        return attributes

    def _read_plan(self) -> Plan:
        status: Any = self.root["status"]
        *axes, _ = status.metadata.dimension_names
        optional = ("noise_estimate", "anchor", "initial_state", "message", "trace_loss", "trace_estimate")
        variables = tuple(name for name in VARIABLES if name not in optional or variable_path(name) in self.root)
        inner = {dim: f"{VARIABLES[name].group}/{dim}" for name in reversed(variables) for dim in VARIABLES[name].dims}
        return Plan(
            axes={name: tuple(get_array(self.root, name).tolist()) for name in axes},
            starts=status.shape[-1],
            inner={dim: tuple(get_array(self.root, path.lstrip("/")).tolist()) for dim, path in inner.items()},
            variables=variables,
        )


def variable_path(name: str) -> str:
    return f"{VARIABLES[name].group}/{name}".lstrip("/")
