"""The files of an archive, on a disk or behind an fsspec URL."""

import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from fitsweep.archive.disk import retry_while_in_use
from fitsweep.errors import FitsweepError, InputError

if TYPE_CHECKING:
    import zarr
    from zarr.abc.store import Store

Location = str | os.PathLike[str]

METADATA = "zarr.json"
_UNFINISHED = ".partial"


def is_url(location: Location) -> bool:
    return re.match(r"(\w+::)*[A-Za-z][\w+.-]+://", os.fspath(location)) is not None


def folder_at(location: Location) -> "Folder":
    name = os.fspath(location)
    if name.startswith("file://"):
        from urllib.request import url2pathname

        return LocalFolder(url2pathname(re.sub("^file://(localhost(?=/))?", "", name)))
    return RemoteFolder(name) if is_url(name) else LocalFolder(name)


class Folder(ABC):
    """A key is a path within it. A file is replaced whole or not at all."""

    name: str
    # What a failure of the storage raises.
    errors: tuple[type[Exception], ...]

    @abstractmethod
    def inside(self, key: str) -> "Folder": ...

    @abstractmethod
    def store(self, read_only: bool) -> "Store": ...

    @abstractmethod
    def exists(self, key: str = "") -> bool: ...

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None: ...

    @abstractmethod
    def children(self) -> list[str]:
        """The names directly in it, links and interrupted writes included."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Of every file in it, at any depth."""

    @abstractmethod
    def copy(self, source: str, target: str) -> None: ...

    @abstractmethod
    def delete(self, key: str = "") -> None:
        """A file or a whole folder, if it is there."""

    @abstractmethod
    @contextmanager
    def contested(self) -> Iterator[None]:
        """Of processes that each write a file in here at once, only one still finds its own there afterwards."""

    def group(self, mode: Literal["r", "r+"] = "r") -> "zarr.Group":
        import zarr

        return zarr.open_group(self.store(mode == "r"), mode=mode, zarr_format=3, use_consolidated=False)

    def is_vacant(self) -> bool:
        children = self.children()
        return all(map(_is_unfinished_metadata, children)) if children else self._may_be_made()

    def delete_node(self, name: str) -> None:
        """A zarr array or group. Its metadata goes last, so that it can be found again after an interruption."""
        node = self.inside(name)
        for child in node.children():
            if child != METADATA:
                node.delete(child)
        node.delete()

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except FitsweepError:
            raise
        except self.errors as error:
            reason = getattr(error, "strerror", None) or error
            raise FitsweepError(f"Cannot write to {self.name}: {reason}. Whatever is stored there is kept.") from error

    def _may_be_made(self) -> bool:
        return not self.exists()


def _is_unfinished_metadata(name: str) -> bool:
    return name.startswith("zarr.") and name.endswith(_UNFINISHED)


def is_unfinished(key: str) -> bool:
    """Whether this is what a killed process left of a write."""
    return re.search(rf"\.[0-9a-f]{{32}}\{_UNFINISHED}$", key) is not None


class LocalFolder(Folder):
    errors = (OSError,)

    def __init__(self, name: str) -> None:
        self.name, self._path = name, Path(name).expanduser().absolute()

    def inside(self, key: str) -> Folder:
        return LocalFolder(str(self._path / key))

    def store(self, read_only: bool) -> "Store":
        from fitsweep.archive.store import FolderStore

        return FolderStore(self, read_only)

    def exists(self, key: str = "") -> bool:
        return os.path.lexists(self._path / key)

    def read(self, key: str) -> bytes | None:
        path = self._path / key
        try:
            # Windows answers for a folder as it does for a file in use.
            return None if path.is_dir() else retry_while_in_use(path.read_bytes)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        target = self._path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_suffix(f".{uuid.uuid4().hex}{_UNFINISHED}")
        try:
            draft.write_bytes(content)
            retry_while_in_use(draft.replace, target)
        finally:
            draft.unlink(missing_ok=True)

    def children(self) -> list[str]:
        return sorted(os.listdir(self._path)) if self._path.is_dir() else []

    def sizes(self) -> dict[str, int]:
        sizes = {}
        for file in (Path(folder, name) for folder, _, names in os.walk(self._path) for name in names):
            with suppress(FileNotFoundError):
                sizes[file.relative_to(self._path).as_posix()] = file.lstat().st_size
        return sizes

    def copy(self, source: str, target: str) -> None:
        (self._path / target).parent.mkdir(parents=True, exist_ok=True)
        try:
            # Files are replaced, never changed, so a link is as good as a copy, and needs no room.
            os.link(self._path / source, self._path / target)
        except OSError:
            self.write(target, (self._path / source).read_bytes())

    def delete(self, key: str = "") -> None:
        path = self._path / key
        if path.is_dir() and not path.is_symlink():
            retry_while_in_use(shutil.rmtree, path)
        else:
            with suppress(FileNotFoundError):
                retry_while_in_use(path.unlink)

    def delete_node(self, name: str) -> None:
        if (self._path / name).is_symlink():
            self.delete(name)
        else:
            super().delete_node(name)

    @contextmanager
    def contested(self) -> Iterator[None]:
        self._path.mkdir(parents=True, exist_ok=True)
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

    def __init__(self, name: str) -> None:
        import fsspec

        self.name = name.rstrip("/")
        try:
            self._files, self._path = fsspec.url_to_fs(self.name, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"this kind of URL cannot be used: {str(error).rstrip('.')}.", place=name) from None

    def inside(self, key: str) -> Folder:
        return RemoteFolder(f"{self.name}/{key}")

    def store(self, read_only: bool) -> "Store":
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(self.name, {"use_listings_cache": False}, read_only)

    def exists(self, key: str = "") -> bool:
        return bool(self._files.exists(self._at(key)))

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._files.cat_file(self._at(key)))
        except FileNotFoundError:
            return None

    def write(self, key: str, content: bytes) -> None:
        self._files.pipe_file(self._at(key), content)

    def children(self) -> list[str]:
        try:
            paths = self._files.ls(self._path, detail=False)
        except FileNotFoundError:
            return []
        return sorted(filter(None, map(self._key, paths)))

    def sizes(self) -> dict[str, int]:
        return {self._key(path): info["size"] for path, info in self._files.find(self._path, detail=True).items()}

    def copy(self, source: str, target: str) -> None:
        self._files.cp_file(self._at(source), self._at(target))

    def delete(self, key: str = "") -> None:
        # File by file, since rm would take * and [ in a name for a pattern.
        for path in self._files.find(self._at(key)):
            self._files.rm_file(path)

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
