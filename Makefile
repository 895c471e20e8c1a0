# Each target installs what it needs into a virtual environment of its own making.
PYTHON ?= python3
VENV ?= .venv
TESTS ?= tests
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 POLARS_MAX_THREADS=1 $(BIN)/python -m pytest -q $(TESTS)
PARALLEL ?= -n auto --maxprocesses 4 --dist worksteal
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# uv installs several times faster than pip. It is pointed at the index that pip would use.
UV := $(or $(shell command -v uv),$(BIN)/uv)
INDEX = $(or $(PIP_INDEX_URL),$(shell $(BIN)/python -m pip config get global.index-url 2>/dev/null))
UV_PIP = $(if $(INDEX),UV_DEFAULT_INDEX='$(INDEX)') $(UV) pip install --quiet --python $(BIN)/python

.PHONY: demo test test-slow test-lowest lint docs bench clean

demo: $(VENV)/has-core
	$(BIN)/adp solve three-regions --out demo

test: $(VENV)/has-test
	$(PYTEST) $(PARALLEL) -m "not slow"

test-slow: $(VENV)/has-test
	$(PYTEST) $(PARALLEL) -m slow

# The tests on the lowest version of each dependency that pyproject.toml allows.
test-lowest:
	$(MAKE) test VENV=.venv-lowest LOWEST=1

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf .venv .venv-lowest demo site build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The command is not shown, since an index's address may hold a password.
$(VENV)/has-%: PROJECT = --editable ".$(if $(filter core,$*),,[$*])"
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	@echo Installing $(PROJECT) into $(VENV)
	@test -x "$(UV)" || $(PIP) uv || true
	@$(UV_PIP) $(PROJECT) $(if $(LOWEST),--resolution lowest-direct,|| $(PIP) $(PROJECT))
	@touch $@
