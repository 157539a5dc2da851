PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Python compiles the modules that it imports, which takes far less time than pip takes for all.
INSTALL := $(BIN)/pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint check-k8s notebooks dev

demo: $(VENV)/core.installed
	$(BIN)/tiledforest demo demo

test: $(VENV)/test.installed
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-k8s: dev $(VENV)/crds.installed
	$(BIN)/pytest -q tests/deployment/test_schemas.py tests/deployment/test_commands.py

notebooks: dev
	$(BIN)/pytest -q tests/deployment/test_notebooks.py

dev: $(VENV)/dev.installed

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/test.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.[test]'
	touch $@

$(VENV)/dev.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	touch $(VENV)/core.installed $(VENV)/test.installed $@

# Only for the schemas of the Dask operator's resources, which its wheel holds. They lie apart,
# since Dask would try to load the package.
$(VENV)/crds.installed: | $(BIN)/pip
	$(INSTALL) --no-deps --upgrade --target $(VENV)/crds dask-kubernetes
	touch $@
