import enum
import json
import math
import shutil
import types
import typing
from collections.abc import Sequence

import numpy as np
import pytest
import zarr
from pydantic import ValidationError

import fitsweep
from fitsweep.archive.reader import Archive
from fitsweep.findings.base import Statement, Worded, to_json
from fitsweep.findings.case import CaseFindings, Derived
from fitsweep.findings.obstacles import Cause, Obstacle, Unavailable
from fitsweep.findings.warnings import EquallyGoodMinima, HeldByBounds
from fitsweep.report.wording import word, worded_json
from fitsweep.results.case_findings import analyse
from support import curve

X = np.linspace(0.5, 5, 10)
PRODUCT = curve(
    "a*b*exp(-k*x)",
    X,
    3 * np.exp(-0.5 * X) + 0.02 * np.sin(11 * X),
    {"a": {"bounds": [-5, 5]}, "b": {"bounds": [-5, 5]}, "k": {"bounds": [0.01, 10]}},
    sweep={"starts": 8},
)


@pytest.fixture(scope="module")
def results(run):
    return run(PRODUCT)


def test_findings_read_back_as_they_were_written(results):
    (analysed,) = analyse(Archive(results.path), np.arange(1))
    stored = json.loads(json.dumps(to_json(analysed.findings), allow_nan=False))
    read = CaseFindings.model_validate(stored)
    assert to_json(read) == stored
    assert EquallyGoodMinima(others=1) in read.warnings
    with pytest.raises(ValidationError):
        read.loss = 0.0


def test_what_is_not_finite_is_null():
    derived = Derived(value=np.float64(2), standard_error=math.inf, limits=(math.nan, 3))
    assert [to_json(derived)[key] for key in ("value", "standard_error", "limits")] == [2.0, None, [None, 3.0]]


def test_users_get_a_statement_as_its_sentence():
    missing = Unavailable(unavailable=Obstacle(cause=Cause.EXACT_FIT))
    assert worded_json(missing) == {"unavailable": "the model fits exactly"}
    assert Unavailable.model_validate(worded_json(missing)).unavailable == Worded(text="the model fits exactly")
    assert len({word(Obstacle(cause=cause)) for cause in Cause}) == len(Cause)


def example_of(annotation):
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return arguments[0]
    if origin in (typing.Annotated, types.UnionType, typing.Union):
        return example_of(arguments[0])
    if origin is tuple:
        return [example_of(argument) for argument in arguments if argument is not ...]
    if origin is dict:
        return {"name": example_of(arguments[1])}
    if origin is Sequence:
        return [0.5, 2.0]
    if annotation is Statement:
        return HeldByBounds(names=["name"])
    if issubclass(annotation, enum.Enum):
        return list(annotation)[-1]
    return {str: "name", bool: True, int: 2, float: 0.5}[annotation]


@pytest.mark.parametrize("kind", Statement.__subclasses__(), ids=lambda kind: kind.__name__)
def test_every_statement_has_a_wording(kind):
    fields = {name: example_of(field.annotation) for name, field in kind.model_fields.items()}
    assert len(word(kind(**fields))) > 3


@pytest.mark.parametrize("typed", [None, '{"warnings": [{"statement": "FromALaterRelease"}]}'])
def test_the_worded_form_serves_without_the_typed_one(results, tmp_path, typed):
    path = shutil.copytree(results.path, tmp_path / "copy.zarr")
    group = zarr.open_group(path / "analysis")
    assert json.loads(np.asarray(group["json"][...]).item()) == results.summary()["cases"][0]
    if typed:
        group["typed-json"][...] = typed
    else:
        del group["typed-json"]
    assert fitsweep.open(path).summary() == results.summary()
    assert fitsweep.open(path).text_report() == results.text_report()
