"""The steps of setup.sh: `create` .venv or `adopt` conda's, and `install [EXTRA ...]` into it."""

import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / "bin"
UNFINISHED = VENV / "unfinished"  # there while .venv cannot be trusted
VERSION = sysconfig.get_python_version()

GET_DOLFINX = """To get DOLFINx 0.11:
  conda    install micromamba, mamba or conda, and make uses it
  Spack    spack install py-fenics-dolfinx@0.11+petsc4py+slepc4py ^petsc+mumps, and activate it
Then delete .venv and run make again. Or use Docker: see docs/install.md."""

# mpi4py comes first, because it loads the MPI library for the others.
IMPORTS = """
from mpi4py import MPI
import sys, dolfinx, mpi4py, slepc4py.SLEPc
if int(mpi4py.__version__.partition(".")[0]) < 4:
    sys.exit(f"This is mpi4py {mpi4py.__version__}, and cpbfem needs 4 or later.")
if not dolfinx.__version__.startswith("0.11."):
    sys.exit(f"This is DOLFINx {dolfinx.__version__}.")
if dolfinx.default_scalar_type.__name__ != "float64":
    sys.exit("This DOLFINx is not built for real numbers in double precision.")
"""


def create() -> None:
    """A new .venv, which sees this Python's packages if DOLFINx is among them."""
    require_compiler()
    if importlib.util.find_spec("dolfinx"):
        require_dolfinx(sys.executable)
    else:
        require_wheel_platform()
    if not importlib.util.find_spec("ensurepip"):
        sys.exit(
            f"This Python cannot install pip. Debian, Ubuntu: apt install python{VERSION}-venv"
        )
    print(f"Building .venv with {sys.executable}", flush=True)
    shutil.rmtree(VENV, ignore_errors=True)
    VENV.mkdir(exist_ok=True)
    UNFINISHED.touch()
    venv.create(VENV, with_pip=True, symlinks=True)
    if importlib.util.find_spec("dolfinx"):
        borrow_packages()
        link_mpiexec()


def adopt() -> None:
    """Make conda's Python work without activation, and keep it from the packages in ~/.local."""
    # Python takes this file for that of a venv, which has no user site.
    (VENV / "pyvenv.cfg").write_text("include-system-site-packages = false\n")
    # Its compiler serves if the system has none.
    line = f"import os; os.environ['PATH'] = os.environ.get('PATH', '') + {f':{BIN}'!a}\n"
    Path(sysconfig.get_path("purelib"), "conda-compiler.pth").write_text(line)


def install(extras: list[str]) -> None:
    """Add what is missing. A stamp for each extra records the pyproject.toml that it came from."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamps = [VENV / f"installed-{name}" for name in ("cpbfem", *extras)]
    if all(stamp.exists() and stamp.read_text() == wanted for stamp in stamps):
        return
    require_compiler()
    # A second PETSc beside an existing DOLFINx would break it.
    if not importlib.util.find_spec("dolfinx") or has_wheel():
        require_wheel_platform()
        extras = ["dolfinx", *extras]
    target = f"{ROOT}[{','.join(extras)}]" if extras else str(ROOT)
    print(f"Installing {target} into .venv", flush=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.run([*pip, "--editable", target]).returncode:
        sys.exit(f"pip failed, for the reason above. If that is DOLFINx's wheel:\n{GET_DOLFINX}")
    require_dolfinx(sys.executable)
    link_mpiexec()
    for stamp in stamps:
        stamp.write_text(wanted)
    UNFINISHED.unlink(missing_ok=True)


def borrow_packages() -> None:
    """--system-site-packages would miss the packages of a Python that is itself in a venv."""
    own = site.getsitepackages() + [site.getusersitepackages()] * needs_user_site()
    extra = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    folders = [os.path.abspath(folder) for folder in (*extra, *own) if os.path.isdir(folder)]
    packages = sysconfig.get_path("purelib", "venv", {"base": str(VENV)})
    lines = [f"import site; site.addsitedir({folder!a})\n" for folder in folders]
    # mpi4py's wheel would look for MPI in .venv, and not in the venv that it came from.
    if any((libraries := Path(sys.prefix, "lib")).glob("libmpi.*")):
        lines.append(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {str(libraries)!a})\n")
    Path(packages, "existing-dolfinx.pth").write_text("".join(lines))


def needs_user_site() -> bool:
    """Whether this Python's DOLFINx fails without the packages in ~/.local."""
    if not site.ENABLE_USER_SITE:
        return False
    return (
        subprocess.run([sys.executable, "-s", "-c", IMPORTS], capture_output=True).returncode != 0
    )


def link_mpiexec() -> None:
    """A script and not a link, since launchers look for their helpers beside themselves."""
    if (BIN / "mpiexec").exists():
        return
    beside = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if (mpiexec := beside or shutil.which("mpiexec")) is None:
        sys.exit(
            "mpiexec was not found. Put that of DOLFINx's MPI on the PATH, and run make again."
        )
    (BIN / "mpiexec").write_text(f'#!/bin/sh\nexec {shlex.quote(mpiexec)} "$@"\n')
    (BIN / "mpiexec").chmod(0o755)


def has_wheel() -> bool:
    return any(Path(sysconfig.get_path("purelib")).glob("dolfinx_solver_real-*"))


def require_compiler() -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if shutil.which(compiler) is None:
        sys.exit(
            f"The C compiler '{compiler}' was not found, and cpbfem compiles models as it runs.\n"
            "Debian, Ubuntu: apt install build-essential. Fedora: dnf install gcc.\n"
            "macOS: xcode-select --install. conda: conda install c-compiler. Or set CC."
        )
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        sys.exit(
            f"{sys.executable} has no Python.h, against which DOLFINx compiles weak forms.\n"
            f"Debian, Ubuntu: apt install python{VERSION}-dev. Fedora: dnf install python3-devel."
        )


def require_wheel_platform() -> None:
    if (here := f"{platform.system()} {platform.machine()}") != "Linux x86_64":
        sys.exit(f"DOLFINx was not found, and there is no wheel of it for {here}.\n{GET_DOLFINX}")


def require_dolfinx(python: str) -> None:
    if (
        check := subprocess.run([python, "-c", IMPORTS], capture_output=True, text=True)
    ).returncode:
        sys.exit(
            f"{check.stderr.strip()[-1000:]}\n{python} cannot use its DOLFINx. If UCX crashed, "
            "export UCX_TLS=self,sm,tcp.\nTo use the wheel instead, name a Python without DOLFINx: "
            f"make PYTHON=/path/to/python.\n{GET_DOLFINX}"
        )


if __name__ == "__main__":
    if sys.argv[1] == "create":
        create()
    elif sys.argv[1] == "adopt":
        adopt()
    else:
        install(sys.argv[2:])
