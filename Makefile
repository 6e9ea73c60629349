# Every target first builds .venv if it has to. PYTHON=... or CONDA_TOOL=... chooses how.

BIN := .venv/bin
SETUP := sh scripts/setup.sh
PYTEST := $(BIN)/python -m pytest -n 2 --dist worksteal
FOUNDATIONS := tests/cells tests/fem tests/results
MPI_SECONDS ?= 1200
# A test that fails on one rank can leave the other waiting.
MPI_PYTEST := $(BIN)/python scripts/time_limit.py $(MPI_SECONDS) \
	$(BIN)/mpiexec -n 2 $(BIN)/python -m pytest -p no:cacheprovider
# Open MPI otherwise refuses to run as root, or two ranks on one core.
test test-slow: export OMPI_ALLOW_RUN_AS_ROOT = 1
test test-slow: export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
test test-slow: export OMPI_MCA_rmaps_base_oversubscribe = 1
test test-slow: export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe

.PHONY: setup demo test test-slow lint docs figures bench
.NOTPARALLEL:

setup:
	@$(SETUP)

demo: setup
	$(BIN)/cpbfem demo --out results/toggle --overwrite

test:
	@$(SETUP) test
	$(PYTEST) -m "not slow"
	$(MPI_PYTEST) -m "mpi and not slow" $(FOUNDATIONS)

# Each slow test runs once: on two ranks if it can, and otherwise on one.
test-slow:
	@$(SETUP) test
	$(PYTEST) -m "slow and not mpi"
	$(MPI_PYTEST) -m mpi

lint:
	@$(SETUP) lint
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

docs:
	@$(SETUP) docs
	$(BIN)/python scripts/build_site.py

figures: setup
	$(BIN)/python scripts/examples.py

bench: setup
	$(BIN)/python -m benchmarks
