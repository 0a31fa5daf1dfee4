"""What can be wrong with a file of an archive, and the error that says so."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from fitsweep.archive.checksums import file_checksum
from fitsweep.archive.folders import Folder
from fitsweep.archive.root import ANALYSES, ROOT_COPY, metadata_key, read_file
from fitsweep.errors import InputError, listing

REPAIR_ADVICE = "Run its sweep again, which repairs it."


class Fault(StrEnum):
    MISSING = "missing"
    EMPTY = "empty"
    CORRUPT = "corrupt"
    OUTDATED = "outdated"  # older than the status, as in a copy that was taken during a run


class Damage(NamedTuple):
    """`fits` are those that a chunk is for."""

    file: str
    fault: Fault
    fits: range = range(0)

    def __str__(self) -> str:
        return f"{self.file} is {self.fault}"

    @property
    def analysis(self) -> str | None:
        """The stored analysis that the file belongs to."""
        name = self.file.partition("/")[0]
        return name if name in ANALYSES else None

    @property
    def prevents_reading(self) -> bool:
        """An analysis can be done without, and a missing chunk of the status reads as pending fits."""
        is_missing_status = self.file.startswith("status/c/") and self.fault == Fault.MISSING
        return not (self.analysis or is_missing_status or self.file == metadata_key(ROOT_COPY))


class DamagedArchive(InputError):
    @classmethod
    def of(cls, place: str, damage: Sequence[Damage], advice: str = REPAIR_ADVICE) -> "DamagedArchive":
        return cls(f"the archive is damaged: {listing(damage, 5)}. {advice}", place=place)


def fault_of(content: bytes | None) -> Fault:
    """Of a file that is known to be wrong."""
    if content is None:
        return Fault.MISSING
    return Fault.CORRUPT if content else Fault.EMPTY


def damaged_metadata(folder: Folder, node: str) -> Damage:
    return Damage(metadata_key(node), fault_of(read_file(folder, metadata_key(node))))


def read_files(folder: Folder, keys: Iterable[str]) -> Iterator[bytes | None]:
    return folder.map(lambda key: read_file(folder, key), keys)


def checksum_damage(folder: Folder, checksums: Mapping[str, str]) -> list[Damage]:
    return [
        Damage(key, fault_of(content))
        for key, content in zip(checksums, read_files(folder, checksums))
        if content is None or file_checksum(key, content) != checksums[key]
    ]
