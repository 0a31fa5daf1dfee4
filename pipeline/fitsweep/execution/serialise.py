"""A study as it travels to a worker: its config and tables, and no file name that the worker depends on."""

import pickle

from fitsweep.config.schema import Config
from fitsweep.study.base import Study
from fitsweep.study.expand_python import trust_code
from fitsweep.study.kinds import make_study


def serialise(study: Study) -> bytes:
    return pickle.dumps((study.config.to_json(), dict(study.tables)))


def deserialise(serialised: bytes) -> Study:
    """Each process builds the study again, and so its native code, for its own processor."""
    config, tables = pickle.loads(serialised)
    study = make_study(Config.parse(config), tables)
    # The driver has prepared this study, which it could not have done without trusting its code.
    trust_code(study.config)
    study.prepare()
    return study
