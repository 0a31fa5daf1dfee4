"""Opens an archive. Nothing here changes it, or runs anything stored in it."""

import functools
import logging
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from fitsweep.archive.arrays import get_array
from fitsweep.archive.axis_names import axis_of, with_axis_names
from fitsweep.archive.chunks import FlatArray, variable_path
from fitsweep.archive.damage import REPAIR_ADVICE, Damage, DamagedArchive, Fault
from fitsweep.archive.folders import Folder, Location, folder_at
from fitsweep.archive.migration import migrate_tables, stored_settings
from fitsweep.archive.root import FORMAT_VERSION, current_folder, has_lost_root, root_attributes
from fitsweep.archive.tables import get_tables
from fitsweep.archive.verification import content_damage, find_damage, layout_damage
from fitsweep.arrays import Indices
from fitsweep.data.table import Table
from fitsweep.errors import FitsweepError, InputError, listing
from fitsweep.status import Status
from fitsweep.study.plan import VARIABLES, Label, Plan

if TYPE_CHECKING:
    import xarray

    from fitsweep.config.schema import Config
    from fitsweep.study.base import Study

log = logging.getLogger(__name__)

CHANGED_MEANWHILE = "the archive was extended or overwritten while it was read. Try again."


class Archive:
    """A view of the fits that were done when each was first read; open it again to see later ones.

    Its layout is verified on opening, and every other file before the first fit is read or counted. A driver that has
    just seen to that says that it `is_whole`.
    """

    def __init__(self, path: Location, is_whole: bool = False) -> None:
        self.path, self.folder = os.fspath(path), current_folder(folder_at(path))
        self.attributes = readable_attributes(self.folder, self.path)
        self._is_whole = is_whole
        self._arrays: dict[str, FlatArray] = {}
        self._seen_files: set[str] = set()
        with self.reading():
            if not is_whole and layout_damage(self.folder, self.attributes):
                raise self._failure("its layout is not whole")
            self.root = self.folder.group(self.attributes.get("checksums", {}).get("files", ()))
            self.config: dict[str, Any] = self.attributes["config"]
            self.plan = self._read_plan()

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except FitsweepError:
            raise
        except (ValueError, KeyError, TypeError, RuntimeError, AssertionError) as error:
            raise self._failure(f"{type(error).__name__}: {error}") from error
        except self.folder.errors as error:
            raise InputError(f"the archive cannot be read ({error}).", place=self.path) from error

    @functools.cached_property
    def damage(self) -> list[Damage]:
        """In the fits and the stored analyses, all of which are read for this."""
        with self.reading():
            return [] if self._is_whole else content_damage(self.folder, self.attributes)

    @functools.cached_property
    def damaged_analyses(self) -> set[str]:
        self.require_readable()
        return {one.analysis for one in self.damage if one.analysis}

    def require_readable(self) -> None:
        """Refuses damage that would change a number, and warns once of any other."""
        if self._is_whole:
            return
        if any(one.prevents_reading for one in self.damage):
            raise self._failure("", self.damage)
        if self.damage:
            log.warning(f"{self.path} is damaged: {listing(self.damage, 5)}. It is read without that. {REPAIR_ADVICE}")
        self._is_whole = True

    def variable(self, name: str) -> FlatArray:
        if name not in self._arrays:
            # A status is read once, and before the other variables, so it never runs ahead of them.
            self._arrays[name] = FlatArray(self.root[variable_path(name)], len(self.plan.shape), name == "status")
        return self._arrays[name]

    def read(self, name: str, fits: Indices) -> np.ndarray:
        """What an interrupted write left of a pending fit is hidden."""
        self.require_readable()
        with self.reading():
            status = self.variable("status").read(fits)
            if name == "status":
                return status
            self._require_chunks(name, fits[status != Status.PENDING])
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
        with self.reading():
            return stored_settings(self.config)

    @functools.cached_property
    def study(self) -> "Study":
        from fitsweep.study.kinds import make_study

        return make_study(self.settings, self.tables)

    def size_in_bytes(self) -> int:
        return sum(self.folder.sizes().values())

    def dataset(self, group: str | None = None) -> "xarray.Dataset":
        """Lazy: a variable is read when its values are asked for."""
        import xarray

        self.require_readable()
        with self.reading():
            store = self.folder.group(self._chunks_of_finished_fits()).store
            dataset = xarray.open_zarr(store, group=group, consolidated=False, chunks=None, zarr_format=3)
            if "status" in dataset:
                # Read later, during a run, it could call a fit finished whose other values were read before.
                status = np.concatenate([self.read("status", fits) for fits in self.blocks()])
                dataset["status"] = dataset.status.copy(data=status.reshape(self.plan.shape))
            return with_axis_names(dataset)

    def require_stored(self, name: str, fits: Indices) -> None:
        """That no chunk has gone in which one of these fits, if finished, has the variable."""
        self._require_chunks(name, fits[self.read("status", fits) != Status.PENDING])

    def _require_chunks(self, name: str, fits: Indices) -> None:
        for key in self._chunks_of(name, fits) - self._seen_files:
            if not self.folder.exists(key):
                raise self._failure("", [Damage(key, Fault.MISSING)])
            self._seen_files.add(key)

    def _chunks_of(self, name: str, fits: Indices) -> set[str]:
        array = self.variable(name)
        return {array.key(chunk) for chunk, _, _ in array.split(fits)} if array.array.size else set()

    def _chunks_of_finished_fits(self) -> Iterator[str]:
        for block in self.blocks():
            finished = block[self.read("status", block) != Status.PENDING]
            for name in self.plan.variables:
                yield from self._chunks_of(name, finished)

    def _failure(self, symptom: str, damage: list[Damage] | None = None) -> InputError:
        """The error for a failure to read, which names the files at fault."""
        now = root_attributes(self.folder)
        if now is not None and now.get("layout_id") != self.attributes.get("layout_id"):
            return InputError(CHANGED_MEANWHILE, place=self.path)
        if damage := damage or find_damage(self.folder):
            return DamagedArchive.of(self.path, damage)
        return InputError(f"the archive is damaged ({symptom}). Copy it again from its source.", place=self.path)

    def _read_plan(self) -> Plan:
        status: Any = self.root["status"]
        *axes, _ = status.metadata.dimension_names
        optional = ("noise_estimate", "anchor", "initial_state", "message", "trace_loss", "trace_estimate")
        variables = tuple(name for name in VARIABLES if name not in optional or variable_path(name) in self.root)
        inner = {dim: f"{VARIABLES[name].group}/{dim}" for name in reversed(variables) for dim in VARIABLES[name].dims}
        return Plan(
            axes={axis_of(name): self._labels(name) for name in axes},
            starts=status.shape[-1],
            inner={dim: tuple(get_array(self.root, path.lstrip("/")).tolist()) for dim, path in inner.items()},
            variables=variables,
        )

    def _labels(self, name: str) -> tuple[Label, ...]:
        return tuple(get_array(self.root, name).tolist())


def readable_attributes(folder: Folder, place: str) -> dict[str, Any]:
    """Those of the root, if this is a laid-out archive of a known format."""
    attributes = root_attributes(folder)
    if attributes is None:
        if not folder.exists():
            raise InputError("there is no such archive. `fitsweep run` makes one.", place=place)
        if has_lost_root(folder):
            raise DamagedArchive.of(place, find_damage(folder))
        raise InputError("this is not a fitsweep archive. Give a folder that `fitsweep run` made.", place=place)
    require_known_format(attributes, place)
    return attributes


def require_known_format(attributes: dict[str, Any], place: str) -> None:
    version = attributes.get("format_version")
    if not isinstance(version, int):
        raise InputError("this archive was never finished being laid out. Run its sweep again.", place=place)
    if version > FORMAT_VERSION:
        message = (
            f"this archive has format {version}, and this fitsweep reads up to {FORMAT_VERSION}. Upgrade fitsweep."
        )
        raise InputError(message, place=place)
