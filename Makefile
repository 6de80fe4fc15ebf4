# Each target does its own set-up, in .venv, with the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
PAPERS := $(basename $(notdir $(wildcard configs/papers/*.yaml)))
DESIGNS := $(basename $(notdir $(wildcard configs/few_clusters/*.yaml)))

# Or every process that the tests start would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest lint docs serve-docs bench real-data guesses papers few-clusters coverage lock clean

demo: .venv/product
	$(BIN)/orth diagnose configs/six_cities.yaml sample_data/six_cities.csv

test: lint
	$(BIN)/pytest -q -n auto --dist loadgroup

# Each dependency at its lower bound, in an environment of its own. The test tools take whatever versions then fit.
test-lowest: .venv/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --extra all pyproject.toml -o $(LOWEST)/bounds.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) -c $(LOWEST)/bounds.txt -e ".[dev]"
	$(LOWEST)/bin/pytest -q -n auto --dist loadgroup

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/docs
	$(BIN)/mkdocs build --strict

serve-docs: .venv/docs
	$(BIN)/mkdocs serve

bench: .venv/tools
	$(BIN)/python -m benchmarks

# Needs R. NAMES chooses some of the data sets.
real-data: .venv/product
	$(BIN)/python -m benchmarks.real_data $(NAMES)

# Needs R.
guesses: .venv/product
	$(BIN)/python -m benchmarks.real_data.guesses

papers: $(addprefix paper-,$(PAPERS))

paper-%: .venv/product
	$(BIN)/orth $(if $(filter efficiency,$*),efficiency,simulate) configs/papers/$*.yaml -o orth-out-papers/$*

coverage: .venv/product
	$(BIN)/python -m benchmarks.coverage

few-clusters: $(addprefix few-clusters-,$(DESIGNS))

few-clusters-%: .venv/product
	$(BIN)/orth simulate configs/few_clusters/$*.yaml -o orth-out-papers/few-clusters-$*

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.lock -e .
	touch $@

.venv/tools: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.lock -e ".[dev]"
	touch $@ .venv/product

.venv/docs: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.lock -e ".[docs]"
	touch $@ .venv/product

.venv/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	touch $@

lock: .venv/uv
	$(BIN)/uv pip compile pyproject.toml --extra dev --extra docs --universal --python-version 3.11 --no-header --no-annotate -o requirements.lock

clean:
	rm -rf .venv $(LOWEST) build dist
