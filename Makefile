PYTHON ?= python3
BIN := .venv/bin
# Debian's petsc4py needs Debian's Python and NumPy 1.
PETSC_BIN := .venv-petsc/bin
PETSC_PACKAGES := python3-petsc4py-real python3-dolfinx python3-venv python3-dev libsuitesparse-dev g++ pkg-config
# PETSc 3.25 and DOLFINx 0.11, without hypre, and their MPI. They are for the tests only.
PETSC_WHEELS := dolfinx-solver-real==0.11.0.post0 mpich==5.0.2
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

OLDEST_PYTHON := $(shell .ci/find-python 3.11)
NEWEST_PYTHON := $(shell .ci/find-python 3.13)
# To run only some: make test-oldest TESTS=tests/files
TESTS ?= tests

# All tests but PETSc's, and the docstrings, in the environment $(1), with pytest's options $(2).
# Each has its own kernels: a worker could read another Numba's while a second worker replaces them.
define run_tests
	NUMBA_CACHE_DIR=$(CURDIR)/$(1)/kernels OPENBLAS_NUM_THREADS=1 \
		$(1)/bin/pytest -n auto --maxprocesses 4 --dist worksteal --ignore tests/petsc $(2) $(TESTS)
	$(1)/bin/pytest --doctest-modules --ignore ratprec/petsc --ignore ratprec/__main__.py \
		--ignore problems/darcy_stokes/distributed ratprec problems
endef

.PHONY: demo test test-quick lint docs test-petsc test-petsc-newest test-oldest test-newest

# In SI units: 5 mm of water at 1 mm/s, over sand on silt. The aquifer's head is 1 mm below the surface.
demo: .venv/ready
	@mkdir -p results
	$(BIN)/ratprec darcy-stokes --mesh sample:layered-bed \
		--stokes water --darcy sand --darcy silt --mu 1e-3 \
		--permeability sand=1 --permeability silt=1e-4 --K 1e-12:1e-8 \
		--force 0,-9810 --inflow inlet=1e-3 --symmetry top --density 1000 \
		--pressure 'outlet=-9810*y' --parallel outlet \
		--pressure 'aquifer=-9810*(y+0.001)' \
		--output results/riverbed.csv --plot results/riverbed.png

test: .venv/ready
	$(call run_tests,.venv)

test-quick: .venv/ready
	$(call run_tests,.venv,-m 'not slow')

# Every dependency at the floor that pyproject.toml declares.
test-oldest: $(if $(OLDEST_PYTHON),.venv-oldest/ready)
	$(if $(OLDEST_PYTHON),$(call run_tests,.venv-oldest),@echo "SKIPPED $@: Python 3.11 is not installed")

# The newest SciPy needs a newer Python than Debian's.
test-newest: $(if $(NEWEST_PYTHON),.venv-newest/ready)
	$(if $(NEWEST_PYTHON),$(call run_tests,.venv-newest),@echo "SKIPPED $@: Python 3.13 is not installed")

docs: .venv/ready
	rm -rf build/manual
	OPENBLAS_NUM_THREADS=1 $(BIN)/python docs/sphinx/assemble.py build/manual/source
	$(BIN)/python -m sphinx -q -W --keep-going -c docs/sphinx build/manual/source build/manual/html
	@echo "Open build/manual/html/index.html"

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# This environment also covers the oldest NumPy, and CHOLMOD.
test-petsc: .venv-petsc/ready
	RATPREC_NO_SKIPS=1 OPENBLAS_NUM_THREADS=1 $(PETSC_BIN)/pytest tests/petsc tests/solvers

test-petsc-newest: $(if $(NEWEST_PYTHON),.venv-petsc-newest/ready)
	$(if $(NEWEST_PYTHON),RATPREC_NO_SKIPS=1 RATPREC_ALLOWED_SKIP='PETSc has no hypre' \
		.venv-petsc-newest/bin/pytest tests/petsc,@echo "SKIPPED $@: Python 3.13 is not installed")

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

.venv-oldest/ready: pyproject.toml .ci/floors.py
	$(OLDEST_PYTHON) -m venv .venv-oldest
	$(OLDEST_PYTHON) .ci/floors.py > .venv-oldest/floors.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/floors.txt --editable '.[test]'
	touch $@

.venv-newest/ready: pyproject.toml
	$(NEWEST_PYTHON) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet --upgrade scipy --editable '.[test]'
	touch $@

# DOLFINx compiles its forms, so it needs a C compiler.
.venv-petsc-newest/ready: pyproject.toml
	command -v cc >/dev/null || { $(SUDO) apt-get update -qq && \
		$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq gcc libc6-dev; }
	$(NEWEST_PYTHON) -m venv .venv-petsc-newest
	.venv-petsc-newest/bin/pip install --quiet $(PETSC_WHEELS) --editable . setuptools pytest hypothesis
	touch $@

# scikit-sparse 0.5 does not build on Debian 12.
.venv-petsc/ready: pyproject.toml
	dpkg -s $(PETSC_PACKAGES) >/dev/null 2>&1 || { $(SUDO) apt-get update -qq && \
		$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $(PETSC_PACKAGES); }
	/usr/bin/python3 -m venv .venv-petsc
	$(PETSC_BIN)/pip install --quiet 'numpy<2' 'scikit-sparse<0.5' --editable '.[cholmod]' pytest hypothesis
	{ dpkg -L python3-petsc4py-real3.18 python3-dolfinx-real | grep 'python3/dist-packages$$'; \
		echo /usr/lib/python3/dist-packages; } | uniq > $$(echo .venv-petsc/lib/*/site-packages)/debian.pth
	touch $@
