import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock, Timeout

from cpbfem import _cache
from cpbfem._cache import cache_folder, compiling, require_compiler
from cpbfem._errors import InputError, SolveError

HOLD_LOCK = """
import sys
from pathlib import Path
from cpbfem._cache import compiling

folder = Path(sys.argv[1])
with compiling(folder):
    (folder / "libffcx_forms_unfinished.c").touch()
    print("locked", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """A home in which not even root can make a folder. Gives the folder to fall back on."""
    (tmp_path / "file").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "file"))
    monkeypatch.delenv("CPBFEM_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"cpbfem-{os.getuid()}"


def test_folders_in_order_of_preference(homeless, tmp_path, monkeypatch):
    assert cache_folder() == homeless
    assert homeless.stat().st_mode & 0o777 == 0o700
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cache_folder() == tmp_path / ".cache" / "cpbfem"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert cache_folder() == tmp_path / "xdg" / "cpbfem"
    monkeypatch.setenv("CPBFEM_CACHE", str(tmp_path / "chosen"))
    assert cache_folder() == tmp_path / "chosen"


def test_a_temporary_folder_that_others_can_write_to_is_refused(homeless):
    homeless.mkdir()
    homeless.chmod(0o777)
    with pytest.raises(InputError, match="Other users"):
        cache_folder()


def test_a_chosen_folder_that_cannot_be_made_is_refused(homeless, tmp_path, monkeypatch):
    monkeypatch.setenv("CPBFEM_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.raises(InputError, match="CPBFEM_CACHE"):
        cache_folder()


def test_a_compile_excludes_others_until_it_is_killed(tmp_path):
    (tmp_path / "libffcx_forms_done.c").touch()
    (tmp_path / "libffcx_forms_done.c.cached").touch()
    command = [sys.executable, "-c", HOLD_LOCK, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        assert job.stdout.readline() == b"locked\n"
        with pytest.raises(Timeout):
            FileLock(tmp_path / "lock").acquire(blocking=False)
        job.kill()
    with compiling(tmp_path):
        assert [path.name for path in tmp_path.glob("*.c")] == ["libffcx_forms_done.c"]


@pytest.mark.parametrize("mode", [0o775, 0o777, 0o1777])
def test_in_a_shared_folder_each_user_has_a_cache_of_their_own(tmp_path, monkeypatch, mode):
    tmp_path.chmod(mode)
    monkeypatch.setenv("CPBFEM_CACHE", str(tmp_path))
    assert cache_folder() == tmp_path / f"cpbfem-{os.getuid()}"
    assert cache_folder().stat().st_mode & 0o777 == 0o700


def test_another_users_folder_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setenv("CPBFEM_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "getuid", lambda: 54321)  # who owns nothing here
    with pytest.raises(InputError, match="Other users own"):
        cache_folder()


def test_a_user_without_a_name_or_home_has_a_cache(homeless, monkeypatch):
    monkeypatch.delenv("HOME")
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    assert cache_folder() == homeless


def test_precompiled_forms_need_no_compiler(tmp_path, monkeypatch):
    import ufl
    from basix.ufl import element
    from mpi4py import MPI

    from cpbfem._fem.forms import compile_form

    form = 2 * ufl.dx(ufl.Mesh(element("Lagrange", "interval", 1, shape=(1,))))
    monkeypatch.setenv("CPBFEM_CACHE", str(tmp_path / "image"))
    compile_form(form, MPI.COMM_SELF)
    monkeypatch.setattr(_cache, "PRECOMPILED", tmp_path / "image")
    monkeypatch.setenv("CPBFEM_CACHE", str(tmp_path / "user"))
    monkeypatch.setenv("CC", "false")
    assert Path(compile_form(form, MPI.COMM_SELF).module.__file__).is_relative_to(tmp_path / "user")


@pytest.mark.mpi
def test_a_killed_compile_blocks_no_rank_of_a_node_with_its_own_cache(comm, tmp_path, monkeypatch):
    import ufl
    from basix.ufl import element

    from cpbfem._fem.forms import compile_form

    monkeypatch.setenv("CPBFEM_CACHE", str(cache := tmp_path / str(comm.rank)))
    form = 1 * ufl.dx(ufl.Mesh(element("Lagrange", "interval", 1, shape=(1,))))
    compile_form(form, comm)
    (done,) = cache.glob("forms/*.c.cached")
    done.unlink()
    compile_form(form, comm)
    assert done.exists()


def test_a_missing_compiler_says_how_to_get_one(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler -O2")
    with pytest.raises(SolveError, match=r"no-such-compiler.*apt install"):
        require_compiler()


def test_missing_headers_say_how_to_get_them(tmp_path, monkeypatch):
    monkeypatch.setattr(sysconfig, "get_path", lambda name: str(tmp_path))
    require_compiler(headers=False)
    with pytest.raises(SolveError, match=r"Python\.h.*apt install"):
        require_compiler()
