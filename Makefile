PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-servers lint docs references bench

install: .venv/installed

demo: .venv/installed
	$(BIN)/curelib demo

test: .venv/installed-test
	$(BIN)/pytest -n 2 -m "not servers"

# Needs PostgreSQL and Redis; docs/architecture.md says how to point the tests at them.
test-servers: .venv/installed-test
	$(BIN)/pytest -n 2 -m servers

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

# Records R's answers on the simulated cohorts again. Needs R with survival, msm, etm and cmprsk.
references: .venv/installed-test
	$(BIN)/python -m tests.r_references.record

bench: .venv/installed-test .venv/lifelines/installed
	$(BIN)/python -m benchmarks

# lifelines needs an older pandas than Curelib, so this peer has an environment of its own.
.venv/lifelines/installed: | $(BIN)/python
	$(PYTHON) -m venv .venv/lifelines
	-.venv/lifelines/bin/python -m pip install --quiet lifelines && touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Curelib needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ .venv/installed
