"""A study as it travels to a worker: its config and tables, and no code or file name that the worker depends on."""

import pickle

from fitsweep.config.schema import Config
from fitsweep.sweep.study import Study


def pack(study: Study) -> bytes:
    return pickle.dumps((study.config.to_json(), dict(study.tables)))


def unpack(parcel: bytes) -> Study:
    """Each process builds the study again, and so its native code, for its own processor."""
    config, tables = pickle.loads(parcel)
    study = Study(Config.parse(config), tables)
    study.prepare()
    return study
