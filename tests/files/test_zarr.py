"""Zarr stores, which are folders: choosing an array, and what may be replaced."""

import json
import sys
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import zarr

from codedinv.files import check_output, read_matrix, write_matrix
from codedinv.protocol.errors import InputError

PICKLE = {"id": "pickle"}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("version", [2, 3])
def test_an_array_in_a_group_is_chosen_by_name(tmp_path, version):
    group = zarr.create_group(tmp_path / "data", zarr_format=version)
    group.create_array("model/A", data=np.eye(2, dtype="i4"))
    assert read_matrix(tmp_path / "data").values.tolist() == [[1, 0], [0, 1]]
    group.create_array("b", data=np.array([3.0, 4.0]))
    with pytest.raises(InputError, match=r"b \(2\), model.A \(2 x 2\); choose one with --var"):
        read_matrix(tmp_path / "data")
    assert read_matrix(tmp_path / "data", "b").values.tolist() == [[3], [4]]
    assert read_matrix(tmp_path / "data", "model.A").values.shape == (2, 2)


@pytest.mark.parametrize(
    "changes",
    [
        {"filters": [PICKLE]},
        {"compressor": PICKLE},
        {"dtype": "|O", "fill_value": None, "filters": [{"id": "vlen-utf8"}, PICKLE]},
    ],
)
def test_pickled_chunks_are_never_loaded(tmp_path, monkeypatch, changes):
    zarr.create_array(tmp_path, data=np.eye(2), zarr_format=2, compressors=None)
    metadata, decoded = tmp_path / ".zarray", []
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | changes))
    monkeypatch.setattr(numcodecs.Pickle, "decode", lambda *given: decoded.append(given))
    with pytest.raises(InputError):
        read_matrix(tmp_path)
    assert not decoded


@pytest.mark.parametrize("part", ["zarr.json", "c/0/0"])
def test_damage_is_named(tmp_path, part):
    write_matrix(tmp_path / "a.zarr", np.eye(9))
    (tmp_path / "a.zarr" / part).write_bytes(b"{broken")
    with pytest.raises(InputError, match=r"a\.zarr: it looks like a Zarr store, but is damaged"):
        read_matrix(tmp_path / "a.zarr")


def test_a_missing_extra_is_named_with_its_command(tmp_path, monkeypatch):
    write_matrix(tmp_path / "a.zarr", np.eye(2))
    monkeypatch.setitem(sys.modules, "zarr.api.synchronous", None)
    for use in (read_matrix, check_output):
        with pytest.raises(InputError, match=r"a\.zarr.*need zarr: run `pip install 'zarr>=3"):
            use(tmp_path / "a.zarr")


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_is_replaced_whole_through_a_link(tmp_path, version):
    old, link = tmp_path / "old", tmp_path / "x.zarr"
    zarr.create_array(old, data=np.ones((4, 4)), chunks=(2, 2), zarr_format=version)
    old.chmod(0o750)
    link.symlink_to(old)
    write_matrix(f"{link}/", np.eye(2))
    assert sorted(tmp_path.iterdir()) == [old, link] and link.is_symlink()
    assert sorted(path.name for path in old.rglob("*") if path.is_file()) == ["0", "zarr.json"]
    assert old.stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["x.zarr"], "not a Zarr store"),
        (["x.zarr/1"], "not a Zarr store"),
        (["x.zarr/zarr.json", "x.zarr/c/notes.txt"], "would delete c/notes.txt"),
    ],
)
def test_nothing_but_a_store_is_ever_deleted(tmp_path, names, message):
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    for use in (check_output, lambda path: write_matrix(path, np.eye(2))):
        with pytest.raises(InputError, match=f"cannot write .*{message}"):
            use(tmp_path / "x.zarr")
    assert contents(tmp_path) == before


def test_an_interruption_between_the_two_renames_brings_the_old_store_back(tmp_path, monkeypatch):
    write_matrix(tmp_path / "x.zarr", np.eye(2))
    before, rename = contents(tmp_path), Path.rename

    def interrupted(path, target):
        if path.suffix == ".tmp":
            raise KeyboardInterrupt
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_matrix(tmp_path / "x.zarr", np.eye(3))
    assert contents(tmp_path) == before


@pytest.mark.parametrize("suffix", ["h5", "zarr"])
def test_an_empty_matrix_survives(tmp_path, suffix):
    write_matrix(tmp_path / f"x.{suffix}", np.zeros((0, 3)))
    assert read_matrix(tmp_path / f"x.{suffix}").values.shape == (0, 3)
