PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
# The lowest Python allowed, if it is here: the lowest libraries have no wheels for the newest.
LOWEST_PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo $(PYTHON))
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# A few tests of every dependency, for continuous integration.
QUICK := tests/test_dependencies.py tests/test_datasets.py tests/solvers/test_conic.py \
	tests/mixture/test_hard_inputs.py tests/regression/test_glm.py tests/tables/test_writing.py \
	tests/observations/test_pairing.py

.PHONY: demo test test-lowest test-lowest-quick lint examples bench docs

demo: .venv/installed
	mkdir -p output
	$(BIN)/rebayes fit glmix data/schools.csv --x score --sigma se \
		--out output/shrunk.csv --plot output/fit.png --report output/report.html
	@echo "Wrote output/shrunk.csv, output/fit.png and output/report.html"

test: .venv/installed-dev
	$(BIN)/python $(PYTEST)

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python $(PYTEST) $(TESTS)

test-lowest-quick: TESTS = $(QUICK)
test-lowest-quick: test-lowest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

examples: .venv/installed
	set -e; for script in examples/*.py; do echo "== $$script"; $(BIN)/python $$script; done

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(SUITES)

docs: .venv/installed-dev
	$(BIN)/pip install --quiet --editable ".[docs]"
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs output/manual
	@echo "Open output/manual/index.html"

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch .venv/installed $@

# Hatchling is installed first so that its lowest version builds the package. It needs editables.
$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(LOWEST_PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/pip install --quiet --no-compile --requirement $(LOWEST)/lowest.txt editables
	$(LOWEST)/bin/pip install --quiet --no-compile --requirement $(LOWEST)/lowest.txt \
		--no-build-isolation --editable ".[dev]"
	touch $@
