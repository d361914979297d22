# Each target sets up its own environment in $(VENV), with nothing but Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
OLDEST ?= $(VENV)-oldest
BIN := $(VENV)/bin
# Neighbouring tests share programs, so each worker takes a run of them, and more once it is idle.
PYTEST := pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-oldest lint experiments benchmarks

demo: $(VENV)/.installed
	$(BIN)/fkjax demo

test: $(VENV)/.installed-test
	$(BIN)/$(PYTEST) --part rest
	$(BIN)/$(PYTEST) --part accuracy

# The tests again, with every dependency at the minimum that pyproject.toml declares.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/$(PYTEST) --part rest
	$(OLDEST)/bin/$(PYTEST) --part accuracy

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: $(VENV)/.installed-benchmark
	$(BIN)/python -m experiments

benchmarks: $(VENV)/.installed-benchmark
	$(BIN)/python -m experiments.benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.installed

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	sed -n 's/^ *"\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml > $(OLDEST)/minimums.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/minimums.txt --editable '.[test]'
	touch $@
