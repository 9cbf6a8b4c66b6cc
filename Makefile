PYTHON ?= python3
OLDEST_PYTHON ?= python3.11
BIN := .venv/bin
OLDEST_TESTS = $(shell grep -rl --include='test_*.py' mark.oldest tests)

.PHONY: demo test test-all test-oldest lint docs figures benchmark

demo: .venv/installed
	$(BIN)/uf2jax demo

test: .venv/installed-test
	$(BIN)/pytest -n 2 --dist worksteal -m "not long"

test-all: .venv/installed-test
	$(BIN)/pytest -n 2 --dist worksteal

test-oldest: .venv-oldest/installed
	.venv-oldest/bin/pytest -n 2 --dist worksteal -m "oldest and not long" $(OLDEST_TESTS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/installed-docs
	PATH="$(BIN):$$PATH" mkdocs build --strict

figures: .venv/installed
	$(BIN)/python docs/figures/draw.py

benchmark: .venv/installed-benchmark
	$(BIN)/python benchmarks/against_peers.py

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "uf2jax needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

.venv-oldest/installed: pyproject.toml
	$(OLDEST_PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python .ci/oldest.py > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install --quiet --editable . -r .venv-oldest/pins.txt pytest pytest-xdist
	touch $@
