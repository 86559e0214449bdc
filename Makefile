PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench docs autodiff

demo: $(VENV)/has-demo
	$(BIN)/python examples/worst_class.py

# The tests run in parallel, so each keeps to one BLAS thread.
test: $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench ONLY="loops lasso"` runs a part.
bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build --strict

# JAX and PyTorch are large, so `make test` skips their tests until this has been run.
autodiff: $(VENV)/has-models
	$(BIN)/python -m pip install -q torch==2.13.0

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
