import numpy as np
import pandas as pd
from pytest import approx

import fitsweep
from fitsweep.execution.crash_isolation import IsolatedFits
from fitsweep.study.stages import Work
from support import study_of

MODEL = """
from beside_the_script import FACTOR

def line(x, slope):
    return {"y": FACTOR * slope * x}
"""


def test_children_import_what_their_parent_can(tmp_path, monkeypatch):
    """Of two modules with one name, they take the same."""
    for name, factor in (("later", 5), ("première", 2)):
        (folder := tmp_path / name).mkdir()
        (folder / "beside_the_script.py").write_text(f"FACTOR = {factor}")
        monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "later"))
    (tmp_path / "model.py").write_text(MODEL)
    config = {
        "model": {"python": f"{tmp_path / 'model.py'}:line"},
        "data": {"measurements": pd.DataFrame({"x": [1, 2, 3], "y": [2.0, 4.1, 5.9]})},
        "parameters": {"slope": {"guess": 3}},
    }
    slope = (2.0 + 2 * 4.1 + 3 * 5.9) / 14 / 2
    assert fitsweep.run(config, tmp_path / "line.zarr", workers=1).best().estimate.item() == approx(slope)
    study = study_of(config)
    (isolated,) = IsolatedFits(study, Work(np.arange(1), study.starts.draw(0)[:1])).results()
    assert isolated.fit.estimate == approx([slope])
