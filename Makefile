# Every target sets up what it needs in $(VENV). Only Python 3.11+ and make must be installed.
VENV ?= .venv
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
CMAES := plugins/deportfolio-cmaes

.PHONY: demo test lint docs docs-check fix selector
.NOTPARALLEL:

demo: $(VENV)/.installed
	$(BIN)/deportfolio select examples/damped_oscillator.py
	$(BIN)/deportfolio run examples/damped_oscillator.py

test: lint docs
	$(BIN)/mypy
	$(BIN)/python -m compileall -q deportfolio plugins suites  # the tests start hundreds of processes
	$(BIN)/pytest -n 2 --doctest-modules tests deportfolio plugins suites

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# Builds the manual in build/site. A broken link or anchor, or a page left out of mkdocs.yml, is an error.
docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

docs-check: $(VENV)/.installed-dev
	$(BIN)/python docs/make_variants.py --check

fix: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/python docs/make_variants.py

# Rebuilds the shipped selector. Older presets stay, since programs may name them: one whose settings change
# gets a new name. The runs are kept in build/selector, so it resumes.
selector: $(VENV)/.installed-dev
	rm -rf build/selector/presets
	$(BIN)/deportfolio train --config configs/selector.toml --artifacts build/selector
	cp -R build/selector/selector build/selector/presets artifacts/deportfolio_artifacts/
	$(BIN)/python tests/selection/test_fingerprints.py

$(BIN)/pip:
	$(or $(PYTHON),$(error Python 3.11 or newer was not found; name it, as in make PYTHON=/path/to/python)) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml $(CMAES)/pyproject.toml | $(BIN)/pip
	$(INSTALL) -e '.[dev]' -e $(CMAES)
	@touch $@ $(VENV)/.installed
