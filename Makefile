PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
OLDEST ?= .venv-oldest
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --constraint .ci/constraints.txt

.PHONY: demo docs test test-accuracy test-oldest lint

demo: $(VENV)/.product
	$(BIN)/splice-lhotse demo

test: $(VENV)/.tools
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m 'not accuracy'

# These stand apart so that `make test` stays under five minutes.
test-accuracy: $(VENV)/.tools
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 -m accuracy

# Each >= in pyproject.toml becomes ==, on the oldest Python. That torch is a large download.
test-oldest:
	$(OLDEST_PYTHON) -m venv $(OLDEST)
	grep -oE '"[a-z0-9-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt --editable '.[dev]'
	OMP_NUM_THREADS=1 $(OLDEST)/bin/python -m pytest --numprocesses 2

# Strict, so that a broken link or a docstring that names a wrong argument fails.
docs: $(VENV)/.tools
	$(BIN)/mkdocs build --strict --config-file .ci/mkdocs.yml

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.product: pyproject.toml .ci/constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.product
	$(INSTALL) --editable '.[dev]'
	touch $@
