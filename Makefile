PYTHON ?= python3
# .venv holds the product as users install it, compiled where there is a C compiler.
# .venv-dev runs this checkout as plain Python, so that an edit needs no build.
DEV := $(CURDIR)/.venv-dev/bin
PACKAGES := engine strategies adapters app
SOURCES := $(shell find $(PACKAGES) -type f ! -name '*.pyc')

.PHONY: demo test test-compiled test-lowest check lint types imports

demo: .venv/installed
	.venv/bin/fivezone demo

test: .venv-dev/installed
	$(DEV)/pytest -n 2 -m 'not long'

# Every test on the compiled build, with the long ones, and one more: that both builds give the same fills.
test-compiled: .venv/installed .venv-dev/installed
	.venv/bin/pip install --quiet --requirement <($(DEV)/pip freeze --exclude-editable)
	FIVEZONE_PLAIN=$(DEV)/fivezone .venv/bin/pytest -n 2
test-compiled: SHELL := bash

# The tests with every direct dependency at its lower bound. pip refuses a bound that others rule out.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -n 2

check: lint types imports

lint: .venv-dev/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .

types: .venv-dev/installed build/fivezone
	cd build && $(DEV)/mypy --config-file ../pyproject.toml --strict -p fivezone

imports: .venv-dev/installed build/fivezone
	cd build && $(DEV)/lint-imports ../pyproject.toml --no-cache --no-logo

# mypy and import-linter do not follow setuptools' mapping of folders to packages.
build/fivezone:
	mkdir -p $@
	touch $@/__init__.py
	for package in $(PACKAGES); do ln -s ../../$$package $@/$$package; done

.venv/installed: pyproject.toml setup.py compiled.h $(SOURCES)
	@echo "Installing fivezone into .venv. Compiling takes a few minutes; FIVEZONE_PURE=1 skips it."
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet .
	touch $@

.venv-dev/installed: pyproject.toml
	test -x $(DEV)/pip || $(PYTHON) -m venv .venv-dev
	$(DEV)/pip install --quiet --editable '.[dev]'
	touch $@

.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	grep -oE '"[A-Za-z0-9_.-]+>=[0-9.]+' $< | tr -d '"' | sed 's/>=/==/' > .venv-lowest/bounds.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/bounds.txt --editable '.[dev]'
	touch $@
