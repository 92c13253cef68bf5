PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
PACKAGES := engine strategies adapters app

.PHONY: demo test lint types imports check

demo: .venv/installed
	$(BIN)/fivezone demo

test: .venv/installed-dev
	$(BIN)/pytest -n 2

check: lint types imports

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: .venv/installed-dev build/fivezone
	cd build && $(BIN)/mypy --config-file ../pyproject.toml --strict -p fivezone

imports: .venv/installed-dev build/fivezone
	cd build && $(BIN)/lint-imports ../pyproject.toml --no-cache --no-logo

# mypy and import-linter do not follow setuptools' mapping of folders to packages.
build/fivezone:
	mkdir -p $@
	touch $@/__init__.py
	for package in $(PACKAGES); do ln -s ../../$$package $@/$$package; done

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/bin/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | .venv/bin/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
