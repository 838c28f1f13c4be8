PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint examples bench api

demo: .venv/installed
	mkdir -p output
	$(BIN)/rebayes fit glmix data/schools.csv --x score --sigma se \
		--out output/shrunk.csv --plot output/fit.png
	@echo "Wrote output/shrunk.csv and output/fit.png"

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

examples: .venv/installed
	set -e; for script in examples/*.py; do echo "== $$script"; $(BIN)/python $$script; done

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(SUITES)

api: .venv/installed
	$(BIN)/python docs/make_api.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch .venv/installed $@
