PYTHON ?= python3
BIN := .venv/bin
# Debian's petsc4py needs Debian's Python and NumPy 1.
PETSC_BIN := .venv-petsc/bin
PETSC_PACKAGES := python3-petsc4py-real python3-dolfinx python3-venv python3-dev libsuitesparse-dev g++
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo test lint test-petsc

demo: .venv/ready
	mkdir -p results
	$(BIN)/ratprec darcy-stokes --mesh meshes/riverbed.msh \
		--pressure inlet=1 --pressure outlet=0 --pressure aquifer=0 \
		--mu 1e-6:1e2:5 --K 1e-10:1:6 --output results/riverbed.csv --plot results/riverbed.png

test: .venv/ready
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --ignore tests/petsc tests
	$(BIN)/pytest --doctest-modules --ignore ratprec/petsc --ignore ratprec/__main__.py \
		--ignore problems/darcy_stokes/distributed ratprec problems

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# This environment also covers the oldest NumPy, and CHOLMOD.
test-petsc: .venv-petsc/ready
	RATPREC_NO_SKIPS=1 OPENBLAS_NUM_THREADS=1 $(PETSC_BIN)/pytest tests/petsc tests/solvers

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

.venv-petsc/ready: pyproject.toml
	dpkg -s $(PETSC_PACKAGES) >/dev/null 2>&1 || { $(SUDO) apt-get update -qq && \
		$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $(PETSC_PACKAGES); }
	/usr/bin/python3 -m venv .venv-petsc
	$(PETSC_BIN)/pip install --quiet 'numpy<2' --editable '.[cholmod]' pytest hypothesis
	{ dpkg -L python3-petsc4py-real3.18 python3-dolfinx-real | grep 'python3/dist-packages$$'; \
		echo /usr/lib/python3/dist-packages; } | uniq > $$(echo .venv-petsc/lib/*/site-packages)/debian.pth
	touch $@
