"""Logs what a program does to a folder, and gives what a power cut at any point of that log may leave.

The model promises as little as POSIX does. A file's content is safe once the file has been forced, and a change to a
folder's names once that folder has. Any other change may be kept or lost, whatever became of the rest.
"""

import itertools
import os
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

TOP = 0


class Event(NamedTuple):
    """Files and folders are known by number. `names` maps a folder's changed names to those, or to None if removed."""

    kind: str  # "names", "write" or "force"
    node: int
    names: dict | None = None
    content: bytes = b""


class SimulatedDisk:
    def __init__(self, top):
        self.top, self.log = Path(top), []
        self._nodes = {os.stat(top).st_ino: TOP}
        self._folders, self._numbers = {TOP}, itertools.count(1)
        self._one_at_a_time = threading.RLock()

    @contextmanager
    def logging(self):
        hooks = {
            (Path, "write_bytes"): self._write,
            (os, "mkdir"): self._mkdir,
            (os, "replace"): self._replace,
            (os, "link"): self._link,
            (os, "unlink"): self._remove,
            (os, "rmdir"): self._remove,
            (os, "fsync"): self._force,
        }
        with ExitStack() as stack:
            for (owner, name), hook in hooks.items():
                stack.enter_context(mock.patch.object(owner, name, self._hooked(getattr(owner, name), hook)))
            yield
        # So nothing has reached the disk in some way that is not logged.
        assert self.left_by_cut(len(self.log), lambda: True, lambda content: content) == tree(self.top)

    def force_all(self):
        self.log += [Event("force", node) for node in self._nodes.values()]

    def left_by_random_cut(self, chance, first=0):
        """The cut, and what it leaves: none, some or all of the unforced names, and little of any unforced content."""
        cut = chance.randint(first, len(self.log))
        share, kept_bytes = chance.choice([0, 0.5, 1]), chance.choice([0, 0, 20])
        return cut, self.left_by_cut(cut, lambda: chance.random() < share, lambda content: content[:kept_bytes])

    def left_by_cut(self, cut, keeps_name, spoil):
        """Each path's content, or None for a folder. The functions decide the fate of what was not yet forced."""
        events = self.log[:cut]
        forced = {event.node: time for time, event in enumerate(events) if event.kind == "force"}
        names, contents = {folder: {} for folder in self._folders}, {}
        for time, event in enumerate(events):
            is_safe = time < forced.get(event.node, -1)
            if event.kind == "write":
                contents[event.node] = event.content if is_safe else spoil(event.content)
            elif event.kind == "names" and (is_safe or keeps_name()):
                names[event.node].update(event.names)

        def walk(folder, prefix):
            for name, node in names[folder].items():
                if node in names:
                    yield prefix + name, None
                    yield from walk(node, f"{prefix}{name}/")
                elif node is not None:
                    yield prefix + name, contents.get(node, b"")

        return dict(walk(TOP, ""))

    def _hooked(self, real, hook):
        def call(*arguments, **options):
            with self._one_at_a_time:
                result = real(*arguments, **options)
                hook(*arguments, **options)
                return result

        return call

    def _name(self, path, node, dir_fd=None, **others):
        folder = os.stat(os.path.dirname(path) or ".", dir_fd=dir_fd).st_ino
        if folder in self._nodes and (dir_fd is not None or self._is_inside(path)):
            self.log.append(Event("names", self._nodes[folder], {**others, os.path.basename(path): node}))

    def _is_inside(self, path):
        return Path(path).is_relative_to(self.top)

    def _create(self, path):
        node = self._nodes[os.stat(path).st_ino] = next(self._numbers)
        self._name(path, node)
        return node

    def _write(self, path, content):
        if self._is_inside(path):
            self.log.append(Event("write", self._create(path), content=bytes(content)))

    def _mkdir(self, path, *_, **__):
        if self._is_inside(path):
            self._folders.add(self._create(path))

    def _replace(self, source, target):
        if self._is_inside(target):
            self._name(target, self._nodes[os.stat(target).st_ino], **{os.path.basename(source): None})

    def _link(self, _, target):
        if self._is_inside(target):
            self._name(target, self._nodes[os.stat(target).st_ino])

    def _remove(self, path, dir_fd=None):
        self._name(path, None, dir_fd)

    def _force(self, descriptor):
        if (node := self._nodes.get(os.fstat(descriptor).st_ino)) is not None:
            self.log.append(Event("force", node))


def tree(top):
    return {path.relative_to(top).as_posix(): None if path.is_dir() else path.read_bytes() for path in top.rglob("*")}


def plant(paths, top):
    top.mkdir()
    for path, content in sorted(paths.items()):
        if content is None:
            (top / path).mkdir()
        else:
            (top / path).write_bytes(content)
