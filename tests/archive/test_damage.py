import shutil

import pytest

import fitsweep
from archive import trials
from cluster.rig import assert_same, contents, small
from fitsweep.archive import chunks
from fitsweep.archive.reader import Archive

STEP = trials.Step("run", small(values={"c": [0, 1]}))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Each of its two cases has a chunk."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "MOST_FITS_PER_CHUNK", 4)
        STEP.run(path := tmp_path_factory.mktemp("damage") / "original.zarr")
    return path


@pytest.fixture
def archive(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy.zarr")


def test_verify_names_every_damaged_file_and_changes_none(archive, cli):
    intact = cli("verify", archive)
    assert intact.status == 0 and "is intact" in intact.out
    harms = {"zarr.json": "empty", "c/c/0": "change", "loss/c/1/0": "truncate", "analysis/json/c/0": "delete"}
    for file, harm in harms.items():
        trials.HARMS[harm](archive / file)
    before, text, found = contents(archive), cli("verify", archive), cli("verify", archive, "--json").json()
    assert text.status == 2 and all(file in text.out for file in harms) and not found["intact"]
    assert {one["file"]: one["fault"] for one in found["damaged"]} == dict(
        zip(harms, ("empty", "corrupt", "corrupt", "missing"))
    )
    assert contents(archive) == before
    assert "no such archive" in cli("verify", "absent.zarr").err


def test_no_reader_passes_over_a_lost_chunk(archive, original, cli):
    opened_before = fitsweep.open(archive).fits
    (archive / "estimate/c/1/0/0").unlink()
    commands = [[name] for name in ("status", "show", "query", "profile", "design", "simulate", "report")]
    for command in (*commands, ["query", "--list"], ["compare", original]):
        outcome = cli(*command, archive)
        assert outcome.status == 2 and "estimate/c/1/0/0 is missing" in outcome.err and not outcome.out, command
    for read in (opened_before.load, lambda: fitsweep.open(archive).fits, lambda: fitsweep.open(archive).complete):
        with pytest.raises(fitsweep.InputError, match="estimate/c/1/0/0 is missing"):
            read()


def test_a_run_repairs_several_files_and_keeps_the_fits_of_sound_chunks(archive, original):
    fitsweep.open(archive).design()
    for file in ("zarr.json", "estimate/c/1/0/0", "data/measurements/numbers/c/0/0", "design/zarr.json"):
        (archive / file).write_bytes(b"")
    with trials.warnings_logged() as messages:
        STEP.run(archive)
    assert "4 fits will be computed again" in messages[-1] and "design is dropped" in messages[-2]
    assert_same(archive, original)
    is_kept = fitsweep.open(archive).fits.seconds == fitsweep.open(original).fits.seconds
    assert is_kept.sum("start").values.tolist() == [4, 0]


def test_a_lost_table_is_not_replaced_by_other_measurements(archive):
    (archive / "data/measurements/numbers/c/0/0").unlink()
    other = STEP.config | {"data": {"measurements": STEP.config["data"]["measurements"] + 1}}
    with pytest.raises(fitsweep.InputError, match=r"numbers/c/0/0 is missing.*--overwrite"):
        STEP._replace(config=other).run(archive)


def test_a_chunk_that_is_older_than_the_status_is_damage(archive):
    flat = Archive(archive).variable("estimate")
    (archive / flat.key(0)).write_bytes(flat.encode(0, flat.load(0)[:2]))
    with pytest.raises(fitsweep.InputError, match="estimate/c/0/0/0 is outdated"):
        fitsweep.open(archive).best()


@pytest.mark.parametrize(("file", "is_repaired"), [("estimate/c/0/0/0/0/0", True), ("zarr.json", False)])
def test_damage_to_a_released_archive(tmp_path, file, is_repaired):
    path, step = trials.released(tmp_path)
    expected = trials.Outcome(trials.finished_fits(path), {})
    assert trials.require_repair(path, step, expected, file, "empty") == is_repaired
