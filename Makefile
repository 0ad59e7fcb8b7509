PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LAYERS := data inference simulate reports
SOURCES := $(shell find firmrisk $(LAYERS) -name '*.py' -o -name '*.toml')
EXECUTED := $(foreach path,$(wildcard docs/notebooks/*.ipynb),build/notebooks/$(basename $(notdir $(path)))/$(notdir $(path)))
EXAMPLE ?= firm
SKIP ?= slow or slowest

unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-all lint wheel-check tree

demo: $(VENV)/.installed
	$(BIN)/firmrisk init runs/demo-study --example $(EXAMPLE) --force
	$(BIN)/firmrisk run runs/demo-study/study.toml --out runs/demo --force

test: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist loadgroup -m "not ($(SKIP))"

test-all: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist loadgroup
	$(BIN)/python .ci/check_wheel.py orders market seismic firm

# The manual as a site in build/site, with its notebooks executed. Any warning is an error.
docs: $(VENV)/.installed tree $(EXECUTED)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Each notebook runs in an empty folder of its own, and again whenever it or the source has changed.
.SECONDEXPANSION:
build/notebooks/%.ipynb: docs/notebooks/$$(@F) $(SOURCES) $(VENV)/.installed
	rm -rf $(@D) && mkdir -p $(@D)
	cp $< $(@D)/running.ipynb
	$(BIN)/jupyter execute --inplace $(@D)/running.ipynb
	mv $(@D)/running.ipynb $@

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
