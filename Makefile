PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LAYERS := data inference simulate reports
SOURCES := $(shell find firmrisk $(LAYERS) -name '*.py' -o -name '*.toml')
EXECUTED := $(foreach path,$(wildcard docs/notebooks/*.ipynb),build/notebooks/$(basename $(notdir $(path)))/$(notdir $(path)))
EXAMPLE ?= firm
SELECT ?= not slow
LINKS := $(addprefix firmrisk/,$(LAYERS))

unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-all lint wheel-check

demo: $(VENV)/.installed
	$(BIN)/firmrisk init runs/demo-study --example $(EXAMPLE) --force
	$(BIN)/firmrisk run runs/demo-study/study.toml --out runs/demo --force

test: $(VENV)/.installed | $(LINKS)
	$(BIN)/pytest -n 2 --dist loadgroup -m "$(SELECT)"

test-all:
	$(MAKE) test SELECT=

# The manual as a site in build/site, with its notebooks executed. Any warning is an error.
docs: $(VENV)/.installed $(EXECUTED) | $(LINKS)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Each notebook runs in an empty folder of its own, and again whenever it or the source has changed.
.SECONDEXPANSION:
build/notebooks/%.ipynb: docs/notebooks/$$(@F) $(SOURCES) $(VENV)/.installed
	rm -rf $(@D) && mkdir -p $(@D)
	cp $< $(@D)/running.ipynb
	$(BIN)/jupyter execute --inplace $(@D)/running.ipynb
	mv $(@D)/running.ipynb $@

lint: $(VENV)/.installed | $(LINKS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p firmrisk
	$(BIN)/lint-imports

wheel-check: $(VENV)/.installed
	$(BIN)/python .ci/check_wheel.py market

# Editors, mypy and import-linter look for firmrisk.data under firmrisk/, so each layer gets a link there.
$(LINKS):
	ln -s ../$(@F) $@

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
