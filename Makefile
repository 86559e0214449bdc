PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# The tests run in parallel, so each keeps to one thread, in BLAS and in PyTorch.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto

.PHONY: demo test test-slow test-autodiff test-oldest lint bench docs autodiff

demo: $(VENV)/has-demo
	$(BIN)/python examples/worst_class.py

test: $(VENV)/has-test
	$(PYTEST) -m "not slow"

# The long sweeps, and the property tests on more examples.
test-slow: $(VENV)/has-test
	EXAMPLES=$${EXAMPLES:-150} $(PYTEST) -m "slow or hypothesis"

# The files that have a test for JAX or PyTorch, none of which may now be skipped.
test-autodiff: $(VENV)/has-test autodiff
	REQUIRE_AUTODIFF=1 $(PYTEST) -m "not slow" $$(grep -rlE --include='test_*.py' 'optional\(' tests) bregman_fne/implicit

# The quick tests on the oldest NumPy, SciPy and PIQP that we declare, in an environment of their own.
test-oldest:
	PIP_CONSTRAINT=$(CURDIR)/.ci/oldest.txt $(MAKE) test VENV=.venv-oldest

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
