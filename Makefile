PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-python test-sionna lint docs warm warm-tests openapi example-replies clean

# The tests start about a hundred Python processes. Each would otherwise byte-compile our sources again, and start
# BLAS threads that spin on the cores that the other tests need.
unexport PYTHONDONTWRITEBYTECODE
test test-python: export OPENBLAS_NUM_THREADS = 1

demo: .venv/installed
	$(BIN)/slotwise-bs demo $(if $(TRACE),--trace "$(TRACE)")

# Numba compiles on one core, so the checks that need no compiled code use the other. The files then run in the
# order of their names: xdist's own order leaves the few slow tests for last, and a worker idle beside them.
test: .venv/installed-dev
	$(MAKE) --no-print-directory --jobs 2 warm-tests lint test-python
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# The kernels' quicker tests, with nothing compiled, so that an index out of bounds is an error.
test-python: .venv/installed-dev
	NUMBA_DISABLE_JIT=1 $(BIN)/pytest @tests/without_jit.txt

# Sionna brings PyTorch, which is over a gigabyte, so `make test` skips these tests until it is installed.
test-sionna: .venv/installed-sionna
	$(BIN)/pytest tests/adapters/test_sionna.py

lint: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(MAKE) --no-print-directory -C adapters lint

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

warm: .venv/installed-dev
	$(BIN)/slotwise warm

warm-tests: warm
	$(BIN)/python -m tests.warm

openapi: .venv/installed
	$(BIN)/slotwise openapi > openapi.json

example-replies: .venv/installed-dev
	$(BIN)/python tests/api/example_replies.py
	$(BIN)/slotwise openapi > openapi.json

clean:
	rm -rf .venv out dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --no-compile --editable '.[dev]'
	@# pip would byte-compile on one core, and the libraries' own tests too.
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib
	touch $@

.venv/installed-sionna: .venv/installed-dev
	$(PIP) --no-compile --editable '.[sionna]' torch==2.13.0 sionna-no-rt==2.2.0
	touch $@
