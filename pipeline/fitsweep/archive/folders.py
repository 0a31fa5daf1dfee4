"""The files of an archive, on a disk or behind an fsspec URL."""

import os
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from fitsweep.archive import disk
from fitsweep.errors import FitsweepError, InputError

if TYPE_CHECKING:
    import zarr

Location = str | os.PathLike[str]
Item = TypeVar("Item")
Result = TypeVar("Result")

METADATA = "zarr.json"


class CannotWrite(FitsweepError):
    """The storage is read-only, full or out of reach."""


def is_url(location: Location) -> bool:
    return re.match(r"(\w+::)*[A-Za-z][\w+.-]+://", os.fspath(location)) is not None


def folder_at(location: Location) -> "Folder":
    name = os.fspath(location)
    if name.startswith("file://"):
        from urllib.request import url2pathname

        return LocalFolder(url2pathname(re.sub("^file://(localhost(?=/))?", "", name)))
    return RemoteFolder(name) if is_url(name) else LocalFolder(name)


class Folder(ABC):
    """A key is a path within it. A file is replaced whole or not at all.

    A change outlasts a power cut once its call has returned. The parts of one call come in no order.
    """

    name: str
    # What a failure of the storage raises.
    errors: tuple[type[Exception], ...]

    @abstractmethod
    def inside(self, key: str) -> "Folder": ...

    @abstractmethod
    def exists(self, key: str = "") -> bool: ...

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, files: Mapping[str, bytes]) -> None: ...

    @abstractmethod
    def children(self) -> list[str]:
        """The names directly in it, links and interrupted writes included."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Of every file in it, at any depth."""

    @abstractmethod
    def copy(self, sources: Mapping[str, str]) -> None:
        """The keys are the targets."""

    @abstractmethod
    def delete(self, *keys: str) -> None:
        """Files or whole folders, if they are there."""

    @abstractmethod
    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """As the built-in, for a function that waits for this storage."""

    @abstractmethod
    @contextmanager
    def contested(self) -> Iterator[None]:
        """Of processes that each write a file in here at once, only one still finds its own there afterwards."""

    def group(self, required: Iterable[str] = ()) -> "zarr.Group":
        """To be read. A `required` file that is missing is an error, where zarr would read fill values."""
        import zarr

        from fitsweep.archive.store import FolderStore

        return zarr.open_group(FolderStore(self, required), mode="r", zarr_format=3, use_consolidated=False)

    def is_vacant(self) -> bool:
        children = self.children()
        return all(map(_is_unfinished_metadata, children)) if children else self._may_be_made()

    def delete_nodes(self, *names: str) -> None:
        """zarr arrays or groups. Their metadata goes last, so that they can be found again after an interruption."""
        self.delete(
            *(f"{name}/{child}" for name in names for child in self.inside(name).children() if child != METADATA)
        )
        self.delete(*names)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except FitsweepError:
            raise
        except self.errors as error:
            reason = getattr(error, "strerror", None) or error
            raise CannotWrite(f"Cannot write to {self.name}: {reason}. Whatever is stored there is kept.") from error

    def _may_be_made(self) -> bool:
        return not self.exists()


def _is_unfinished_metadata(name: str) -> bool:
    return name.startswith("zarr.") and name.endswith(disk.UNFINISHED)


def is_unfinished(key: str) -> bool:
    """Whether this is what a killed process left of a write."""
    return re.search(rf"\.[0-9a-f]{{32}}\{disk.UNFINISHED}$", key) is not None


class LocalFolder(Folder):
    errors = (OSError,)

    def __init__(self, name: str) -> None:
        self.name, self._path = name, Path(name).expanduser().absolute()

    def inside(self, key: str) -> Folder:
        return LocalFolder(str(self._path / key))

    def exists(self, key: str = "") -> bool:
        return os.path.lexists(self._path / key)

    def read(self, key: str) -> bytes | None:
        path = self._path / key
        try:
            # Windows answers for a folder as it does for a file in use.
            return None if path.is_dir() else disk.retry_while_in_use(path.read_bytes)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, files: Mapping[str, bytes]) -> None:
        disk.replace_files({self._path / key: content for key, content in files.items()})

    def children(self) -> list[str]:
        return sorted(os.listdir(self._path)) if self._path.is_dir() else []

    def sizes(self) -> dict[str, int]:
        sizes = {}
        for file in (Path(folder, name) for folder, _, names in os.walk(self._path) for name in names):
            with suppress(FileNotFoundError):
                sizes[file.relative_to(self._path).as_posix()] = file.lstat().st_size
        return sizes

    def copy(self, sources: Mapping[str, str]) -> None:
        disk.link_files({self._path / target: self._path / source for target, source in sources.items()})

    def delete(self, *keys: str) -> None:
        disk.delete([self._path / key for key in keys])

    def delete_nodes(self, *names: str) -> None:
        self.delete(*(name for name in names if (self._path / name).is_symlink()))
        super().delete_nodes(*names)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return map(function, items)

    @contextmanager
    def contested(self) -> Iterator[None]:
        disk.make_folder(self._path)
        with ExitStack() as stack:
            # Where the system or the file system has no such lock, the loser stops at its next look at the file.
            with suppress(ImportError, OSError):
                import fcntl

                stack.callback(os.close, descriptor := os.open(self._path, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield

    def _may_be_made(self) -> bool:
        return self._path.is_dir() or not self.exists()


class RemoteFolder(Folder):
    # Each of fsspec's back ends raises its own library's errors.
    errors = (Exception,)
    SETTLING_SECONDS = 1.0
    REQUESTS_AT_ONCE = 8

    def __init__(self, name: str) -> None:
        import fsspec

        self.name = name.rstrip("/")
        try:
            self._files, self._path = fsspec.url_to_fs(self.name, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"this kind of URL cannot be used: {str(error).rstrip('.')}.", place=name) from None

    def inside(self, key: str) -> Folder:
        return RemoteFolder(f"{self.name}/{key}")

    def exists(self, key: str = "") -> bool:
        return bool(self._files.exists(self._at(key)))

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._files.cat_file(self._at(key)))
        except FileNotFoundError:
            return None

    def write(self, files: Mapping[str, bytes]) -> None:
        self.map(lambda key: self._files.pipe_file(self._at(key), files[key]), files)

    def children(self) -> list[str]:
        try:
            paths = self._files.ls(self._path, detail=False)
        except FileNotFoundError:
            return []
        return sorted(filter(None, map(self._key, paths)))

    def sizes(self) -> dict[str, int]:
        return {self._key(path): info["size"] for path, info in self._files.find(self._path, detail=True).items()}

    def copy(self, sources: Mapping[str, str]) -> None:
        self.map(lambda target: self._files.cp_file(self._at(sources[target]), self._at(target)), sources)

    def delete(self, *keys: str) -> None:
        # File by file, since rm would take * and [ in a name for a pattern.
        found = self.map(lambda key: self._files.find(self._at(key)), keys)
        self.map(self._files.rm_file, [path for paths in found for path in paths])

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        with ThreadPoolExecutor(self.REQUESTS_AT_ONCE) as pool:
            return iter(list(pool.map(function, items)))

    @contextmanager
    def contested(self) -> Iterator[None]:
        yield
        time.sleep(self.SETTLING_SECONDS)

    def _may_be_made(self) -> bool:
        # S3's console makes an empty folder as a key that ends in a slash.
        return not self.exists() or bool(self._files.isdir(self._path))

    def _at(self, key: str) -> str:
        return f"{self._path}/{key}".rstrip("/")

    def _key(self, path: str) -> str:
        return path.removeprefix(self._path).strip("/")
