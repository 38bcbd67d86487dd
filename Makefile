PYTHON ?= python3
BIN := .venv/bin

# Python compiles the modules that are used, which is far quicker than pip compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint bench docs docs-examples

demo: .venv/.user
	$(BIN)/tomo demo --out demo

test: .venv/.dev
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"

test-all: .venv/.dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: .venv/.dev
	$(BIN)/python -m benchmarks

# The examples run two at a time, and again only after a change to them or to the source.
EXAMPLES := docs/_build/examples
SOURCE := $(shell find tomo forward retrieval diagnostics docs/_ext/examples.py -name '*.py')

docs: .venv/.dev
	$(MAKE) --no-print-directory -j2 docs-examples
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env -j2 -d docs/_build/doctrees \
		docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

docs-examples: $(EXAMPLES)/results.json $(patsubst notebooks/%,$(EXAMPLES)/%,$(wildcard notebooks/*.ipynb))

$(EXAMPLES)/results.json: docs/tutorial.md $(wildcard docs/gallery/*) $(SOURCE)
	$(BIN)/python -m docs._ext.examples

$(EXAMPLES)/%.ipynb: notebooks/%.ipynb $(SOURCE)
	$(BIN)/python -m docs._ext.examples $<

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.user: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[maps]"
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/.user
