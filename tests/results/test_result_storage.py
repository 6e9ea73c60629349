"""Saving and loading."""

import errno
import json
import os
import resource
import shutil
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from synthetic_results import (
    States,
    every_empty_kind,
    every_kind,
    make_field,
    make_run,
    make_state,
    numbered_cells,
)

import cpbfem
from cpbfem import _files as files, load
from cpbfem._errors import InputError, SolveError
from cpbfem._measures.field import Field
from cpbfem._results import archive, saving

RESULTS = every_kind()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.npz"


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(saving, "CHUNK", 4)


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm):
    folder = comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None)
    yield Path(folder) / "result.npz"
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)


def assert_tiles(field, count, size):
    shares = [field.share(rank, size) for rank in range(size)]
    expected = numbered_cells(0, count)
    assert np.array_equal(np.concatenate([s.vertices for s in shares]), expected.vertices)
    assert np.array_equal(np.concatenate([s.coefficients for s in shares]), expected.coefficients)
    assert max(len(s.vertices) for s in shares) == -(-count // size)


def rewrite_header(path, **changes):
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    members["header.json"] = json.dumps(json.loads(members["header.json"]) | changes)
    with zipfile.ZipFile(path, "w") as file:
        for name, content in members.items():
            file.writestr(name, content)


def fill_disk(monkeypatch):
    def write(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(saving, "write_chunk", write)


@pytest.mark.parametrize(
    "result", [*RESULTS.values(), *every_empty_kind().values()], ids=lambda r: type(r).__name__
)
def test_a_result_loads_as_it_was_saved(result, tmp_path):
    assert result.save(tmp_path) == tmp_path / "result.npz"
    loaded = load(tmp_path)
    assert type(loaded) is type(result)
    assert loaded.to_dict() == result.to_dict()
    assert repr(loaded) == repr(result)
    assert loaded.run == result.run


def test_a_distribution_is_kept_exactly(path):
    saved = RESULTS["state"].distribution
    loaded = load(RESULTS["state"].save(path)).distribution
    assert np.array_equal(loaded.joint.mass, saved.joint.mass)
    assert np.array_equal(loaded.marginals[1].edges[0], saved.marginals[1].edges[0])
    assert np.array_equal(loaded.covariance, saved.covariance)


def test_numpy_opens_the_file_and_its_header_describes_it(path):
    with np.load(RESULTS["state"].save(path), allow_pickle=False) as file:
        header = json.loads(file["header.json"])
        assert all(file[name].dtype == float for name in file if name != "header.json")
    assert header["format_version"] == 12
    assert header["model"]["name"] == "switch"
    assert {"settings", "versions", "warnings"} <= set(header)


def test_a_checkpoint_keeps_its_values_and_shares_its_states(path):
    state = RESULTS["state"]
    plain = {"step": float("inf"), "$object": 0, "deep": [(1, None), {"$": True, 3: "β"}], "no": {}}
    checkpoint = {"plain": plain, "fronts": [{"from": state}]}
    loaded = load(replace(RESULTS["states"], checkpoint=checkpoint).save(path))
    assert loaded.checkpoint["plain"] == plain
    assert loaded.checkpoint["fronts"][0]["from"] is loaded[0]
    assert loaded[0].run is loaded.run


def test_an_earlier_result_is_replaced_only_when_asked(path):
    RESULTS["state"].save(path)
    with pytest.raises(InputError, match="overwrite=True"):
        RESULTS["states"].save(path)
    assert not isinstance(load(path), cpbfem.States)
    RESULTS["states"].save(path, overwrite=True)
    assert isinstance(load(path), cpbfem.States)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 20])
def test_a_loaded_field_is_shared_among_any_number_of_ranks(size, path, small_chunks):
    assert_tiles(load(make_state(field=make_field(13)).save(path)).field, 13, size)


def test_a_share_reads_only_its_own_chunks(path, small_chunks, monkeypatch):
    field = load(make_state(field=make_field(16)).save(path)).field
    read, array = [], archive.Reader.array
    monkeypatch.setattr(archive.Reader, "array", lambda *a: read.append(a[1]) or array(*a))
    field.share(2, 4)
    assert read == ["fields/0/2/vertices.npy", "fields/0/2/coefficients.npy"]


def test_a_loaded_field_outlives_its_file(path, small_chunks):
    loaded = load(make_state(field=make_field(13)).save(path))
    make_state(field=make_field(2)).save(path, overwrite=True)
    loaded.save(path, overwrite=True)
    assert_tiles(loaded.field, 13, 2)
    assert_tiles(load(path).field, 13, 3)


@pytest.mark.parametrize("fraction", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_named(fraction, path):
    content = RESULTS["state"].save(path).read_bytes()
    path.write_bytes(content[: int(fraction * len(content))])
    with pytest.raises(InputError, match="damaged or truncated"):
        load(path)


def test_no_flipped_bit_gives_another_number(path):
    state = RESULTS["state"]
    content = state.save(path).read_bytes()
    for position in range(0, len(content), 23):
        damaged = bytearray(content)
        damaged[position] ^= 1 << position % 8
        path.write_bytes(damaged)
        try:
            loaded = load(path)
            assert_tiles(loaded.field, 5, 1)
        except InputError as error:
            assert "damaged" in str(error)
        else:
            assert loaded.to_dict() == state.to_dict()
            assert np.array_equal(loaded.distribution.joint.mass, state.distribution.joint.mass)


def test_other_files_are_named(path):
    with pytest.raises(InputError, match="No such file"):
        load(path.parent)
    for write in (lambda: path.write_text("x,y\n1,2\n"), lambda: np.savez(path, a=np.ones(3))):
        write()
        with pytest.raises(InputError, match="not a cpbfem result"):
            load(path)
    rewrite_header(RESULTS["state"].save(path, overwrite=True), format_version=archive.VERSION + 1)
    with pytest.raises(InputError, match=r"newer.*Upgrade"):
        load(path)
    with pytest.raises(InputError, match="not a path"):
        load(None)


def test_a_folder_that_cannot_be_made_is_bad_input(path):
    path.write_text("")
    with pytest.raises(InputError, match="Cannot write"):
        RESULTS["state"].save(path / "inside.npz")


def test_a_read_only_folder_is_bad_input(path, monkeypatch):
    def refuse(*_):  # permissions themselves would not stop root
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(files, "open", refuse, raising=False)
    with pytest.raises(InputError, match=r"Read-only.*Choose a folder"):
        RESULTS["state"].save(path)


@pytest.mark.parametrize("share", [0.01, 0.4, 0.99])
def test_a_write_that_the_system_cuts_short_harms_nothing(share, path):
    before = RESULTS["diagram"].save(path).read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(before)), limits[1]))
    try:
        with pytest.raises(SolveError, match="Free some space"):
            RESULTS["diagram"].save(path, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_the_draft_of_a_killed_run_is_removed(path):
    path.with_name(".result.npz.0123456789ab.tmp").write_text("half")
    RESULTS["state"].save(path)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.mpi
@pytest.mark.parametrize("count", [1, 16, 21])
def test_ranks_save_their_shares_and_save_them_again(count, comm, shared_path, small_chunks):
    run = make_run(comm=comm)
    fresh = make_state(run, field=make_field(count, comm))
    loaded = load(fresh.save(shared_path))
    comm.barrier()
    States(states=(loaded, fresh), run=run).save(shared_path, overwrite=True)
    for state in (loaded, *load(shared_path)):
        assert_tiles(state.field, count, 3)
        assert max(state.field.share.counts) <= 4


@pytest.mark.mpi
def test_a_full_disk_fails_on_every_rank_and_harms_nothing(comm, shared_path, monkeypatch):
    state = make_state(make_run(comm=comm), field=make_field(9, comm))
    before = state.save(shared_path).read_bytes()
    with pytest.raises(InputError, match="exists already"):
        state.save(shared_path)
    fill_disk(monkeypatch)
    with pytest.raises(SolveError, match=r"No space left.*Free some space"):
        state.save(shared_path, overwrite=True)
    assert shared_path.read_bytes() == before
    assert os.listdir(shared_path.parent) == [shared_path.name]


@pytest.mark.mpi
def test_a_failure_on_the_last_rank_reaches_all(comm, shared_path):
    def share(rank, size):
        if rank == size - 1:
            raise SolveError("no cells here")
        return numbered_cells(0, 3)

    with pytest.raises(SolveError, match="no cells here"):
        make_state(make_run(comm=comm), field=Field(share, None)).save(shared_path)
    assert os.listdir(shared_path.parent) == []
