# Each target does its own set-up, in .venv, with the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
PAPERS := $(basename $(notdir $(wildcard configs/papers/*.yaml)))

.PHONY: demo test lint bench papers lock clean

demo: .venv/product
	$(BIN)/orth diagnose configs/six_cities.yaml sample_data/six_cities.csv

test: lint
	$(BIN)/pytest -q -n auto --dist loadgroup

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/tools
	$(BIN)/python -m benchmarks

papers: $(addprefix paper-,$(PAPERS))

paper-%: .venv/product
	$(BIN)/orth $(if $(filter efficiency,$*),efficiency,simulate) configs/papers/$*.yaml -o orth-out-papers/$*

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.lock -e .
	touch $@

.venv/tools: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.lock -e ".[dev]"
	touch $@ .venv/product

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate -o requirements.lock

clean:
	rm -rf .venv build dist
