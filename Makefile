PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

# Python compiles what is imported, once, which is quicker than compiling all that is installed.
unexport PYTHONDONTWRITEBYTECODE

TEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: train test test-rest test-all test-oldest lint install docs measure-gpu

# Train a policy for the cell whose ageing was fitted, and write runs/default/report.html. ARGS adds options.
train: install
	$(BIN)/spmet train $(if $(filter --logs --config --preset,$(ARGS)),,--cell lgm50t) $(if $(ARGS),$(ARGS),--out runs/default)

# The core: the physics, SAC, HER, the readers and the charger's safety.
test: $(VENV)/.for-tests
	$(TEST) -m core $(ARGS)

test-rest: $(VENV)/.for-tests
	$(TEST) -m "not core" $(ARGS)

test-all: $(VENV)/.for-tests
	$(TEST) $(ARGS)

# The tests again, with every dependency at its lower bound in pyproject.toml.
test-oldest: $(OLDEST)/.for-tests
	$(OLDEST)/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

# This machine's NVIDIA GPU, written to runs/gpu/speed.json.
measure-gpu: $(VENV)/.for-gpu
	$(BIN)/python -m benchmarks.accelerator $(ARGS)

lint: $(VENV)/.for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, with its tutorials run, in docs/_build/html. A warning is an error.
docs: $(VENV)/.for-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build --fail-on-warning --keep-going -d docs/_build/doctrees docs docs/_build/html $(ARGS)

install: $(VENV)/.for-use

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("spmet-jax needs Python 3.11 or later. Name one: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.for-use: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[neware,parquet]"
	@touch $@

$(VENV)/.for-gpu: pyproject.toml constraints.txt | $(BIN)/python
	@command -v nvidia-smi > /dev/null || { echo "There is no NVIDIA driver here: nvidia-smi was not found."; exit 2; }
	$(INSTALL) ".[cuda]"
	@touch $@

$(VENV)/.for-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[docs]"
	@touch $@

$(VENV)/.for-tests: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[test,lint]"
	@touch $@ $(VENV)/.for-use $(VENV)/.for-docs

# Exact pins, so that a bound which cannot be installed is an error.
$(OLDEST)/.for-tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv --clear $(OLDEST)
	$(BIN)/python -m tests.lower_bounds > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --constraint $(OLDEST)/bounds.txt --editable ".[test]"
	@touch $@
