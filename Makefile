PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-servers test-lowest lock lint docs references bench

install: .venv/installed

demo: .venv/installed
	$(BIN)/curelib demo

test: .venv/installed-test
	$(BIN)/pytest -n 2 -m "not servers"

# Needs PostgreSQL and Redis; docs/architecture.md says how to point the tests at them.
test-servers: .venv/installed-test
	$(BIN)/pytest -n 2 -m servers

# Tests on the lowest version that pyproject.toml allows of each direct dependency. By default it
# runs a selection that uses every one of them; `make test-lowest LOWEST_TESTS=tests` runs all.
# Old libraries call what their own, newer dependencies deprecate, so those warnings are ignored.
LOWEST_TESTS ?= tests/data/test_binary_files.py tests/data/test_text_files.py \
	tests/service/test_results.py tests/service/test_heavy.py \
	tests/service/test_dependencies.py tests/service/test_database.py \
	tests/service/cli/test_remote.py tests/service/workspace/test_session.py
test-lowest: .venv/lowest/installed
	.venv/lowest/bin/pytest -q -W ignore::DeprecationWarning $(LOWEST_TESTS)

.venv/lowest/installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct \
		--only-binary :all: --output-file .venv/lowest/versions.txt pyproject.toml
	$(BIN)/uv pip install --quiet --python .venv/lowest --constraint .venv/lowest/versions.txt \
		--editable ".[test]"
	@touch $@

# Pins the image's dependencies, with hashes, at the newest versions that pyproject.toml allows.
lock: | $(BIN)/uv
	$(BIN)/uv pip compile --quiet --upgrade --generate-hashes --python-version 3.11 \
		--python-platform linux --no-annotate --custom-compile-command "make lock" \
		--output-file requirements.lock pyproject.toml

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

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
