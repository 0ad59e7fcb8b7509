PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LAYERS := data inference simulate reports
EXAMPLE ?= firm
SKIP ?= slow or slowest

unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint wheel-check tree

demo: $(VENV)/.installed
	$(BIN)/firmrisk init runs/demo-study --example $(EXAMPLE) --force
	$(BIN)/firmrisk run runs/demo-study/study.toml --out runs/demo --force

test: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist loadgroup -m "not ($(SKIP))"

test-all: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist loadgroup
	$(BIN)/python .ci/check_wheel.py orders market seismic firm

lint: $(VENV)/.installed tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/tree && MYPYPATH=. $(abspath $(BIN))/mypy --config-file ../../pyproject.toml -p firmrisk
	cd build/tree && $(abspath $(BIN))/lint-imports --config ../../pyproject.toml

wheel-check: $(VENV)/.installed
	$(BIN)/python .ci/check_wheel.py market

# mypy and import-linter need the package in its installed shape, so link the five folders into one.
tree:
	mkdir -p build/tree/firmrisk
	find build/tree/firmrisk -maxdepth 1 -type l ! -exec test -e {} \; -delete
	for entry in $(filter-out %/__pycache__,$(wildcard firmrisk/*)) $(LAYERS); do \
		ln -sfn ../../../$$entry build/tree/firmrisk/; done

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
