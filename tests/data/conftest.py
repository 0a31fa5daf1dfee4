import logging

import numpy as np
import openpyxl
import pytest

from fitsweep.config.source import ConfigSource
from fitsweep.errors import InputError
from fitsweep.study.tables import read_tables


class Folder:
    """Writes files into the working folder, and reads them as the tables of a model with the outputs y and z."""

    def __init__(self, path, caplog):
        self.path, self._caplog = path, caplog

    @property
    def notices(self):
        return "\n".join(self._caplog.messages)

    def write(self, name, content):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    def book(self, name="m.xlsx", **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(self.path / name)
        return name

    def tables(self, content=None, outputs=None, growing=False, sections=None, **data):
        if content is not None:
            data["measurements"] = self.write("m.csv", content)
        model = {"outputs": outputs or {"y": "k*time", "z": "k*dose"}, "constants": {"offset": 0}}
        source = ConfigSource({"model": model, "parameters": {"k": 1}, "data": data, **(sections or {})})
        return read_tables(source, growing=growing)

    def columns(self, content=None, role="measurements", **options):
        """Plain lists, with None where a number is missing."""
        table = self.tables(content, **options)[role]
        return {
            name: np.where(column == column, column, None).tolist()
            for name, column in table.columns.items()
            if name.isidentifier()
        }

    def error(self, content=None, **options):
        """The message from reading the tables and then using their numbers."""
        with pytest.raises(InputError) as raised:
            for table in self.tables(content, **options).values():
                for name in ("time", "y", "z", "dose"):
                    if name in table.columns:
                        table.numbers(name)
        return str(raised.value)


@pytest.fixture
def folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "fitsweep")
    return Folder(tmp_path, caplog)
