PYTHON ?= python3
BIN := .venv/bin
COUNT ?= 30000

.PHONY: demo test test-long differential lint bench bench-check

demo: .venv/installed
	$(BIN)/lpccmat bound lpccmat/examples/plant.lp

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

test-long: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

differential: .venv/installed-dev
	$(BIN)/python -m tests.differential $(COUNT)
	$(BIN)/python -m tests.learning $(COUNT)
	$(BIN)/python -m tests.simplex $(COUNT)
	$(BIN)/python -m tests.ledgers $(COUNT)
	$(BIN)/python -m tests.levels $(COUNT)
	$(BIN)/python -m tests.rounded $(COUNT)
	$(BIN)/python -m tests.planted $(COUNT)
	$(BIN)/python -m tests.tolls $(COUNT)
	$(BIN)/python -m tests.constructs $(COUNT)
	$(BIN)/python -m tests.clashes $(COUNT)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

bench-check: export LPCCMAT_BENCH_CHECK = 1
bench-check: .venv/installed-dev
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.strength large dense paper --time-limit 5
	$(BIN)/python -m benchmarks.applications strong local sets strengthen
	$(BIN)/python -m benchmarks.exact files knapsacks storage bilevel limits --time-limit 5
	$(BIN)/python -m benchmarks.structured solve stated levels strong scip mip --time-limit 5
	$(BIN)/python -m benchmarks.outside --time-limit 5
	$(BIN)/python -m benchmarks.parts --time-limit 5
	$(BIN)/python -m benchmarks.spreading --time-limit 5
	$(BIN)/python -m benchmarks.nodes --time-limit 2
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.first_call

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/installed
