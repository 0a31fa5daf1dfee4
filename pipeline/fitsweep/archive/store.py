"""Lets zarr read through a `Folder`. zarr never writes there, since it forces nothing to the disk."""

import asyncio
from collections.abc import AsyncIterator, Iterable

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from fitsweep.archive.damage import Damage, DamagedArchive, fault_of
from fitsweep.archive.folders import Folder, is_unfinished


class FolderStore(Store):
    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, folder: Folder, required: Iterable[str] = ()) -> None:
        super().__init__(read_only=True)
        self.folder, self._required = folder, frozenset(required)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FolderStore) and other.folder.name == self.folder.name

    def __str__(self) -> str:
        return self.folder.name

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        content = await asyncio.to_thread(self.folder.read, key)
        if not content and key in self._required:
            raise DamagedArchive.of(self.folder.name, [Damage(key, fault_of(content))])
        return None if content is None else prototype.buffer.from_bytes(content[_as_slice(byte_range)])

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return self.folder.exists(key)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list(self) -> AsyncIterator[str]:
        for key in self.folder.sizes():
            yield key

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in self.folder.sizes():
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in self.folder.inside(prefix).children():
            if not is_unfinished(name):
                yield name


def _as_slice(byte_range: ByteRequest | None) -> slice:
    if byte_range is None:
        return slice(None)
    if isinstance(byte_range, RangeByteRequest):
        return slice(byte_range.start, byte_range.end)
    return (
        slice(byte_range.offset, None) if isinstance(byte_range, OffsetByteRequest) else slice(-byte_range.suffix, None)
    )
