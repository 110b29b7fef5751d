PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

DEMO := crypto-leaders crypto-market multi-asset-chf bitcoin-rc40 btc-usd eth-usd
DEMO_DIR := tickdex-data/demo

.PHONY: demo run test lint bench faults

demo: .venv/installed ## All four rulebooks on a simulated market
	@$(BIN)/python -m tickdex.reset_demo $(DEMO_DIR)
	$(BIN)/tickdex serve --simulate --history 30d --config deploy/demo.toml --data-dir $(DEMO_DIR) $(DEMO) $(ARGS)

run: .venv/installed ## Reference prices from the real exchanges
	$(BIN)/tickdex serve $(ARGS)

test: .venv/installed-dev
	@# Compiled once here, rather than by every worker at the same time.
	@$(BIN)/python -c 'from engine.calculator import warm_up; warm_up(1); warm_up()'
	$(BIN)/pytest --quiet --numprocesses 3 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev ## Rewrites the table and chart of docs/performance.md
	$(BIN)/python -m benchmarks $(ARGS)

faults: .venv/installed-dev ## 10,000 simulated faults, then 228 on real processes
	$(BIN)/python -m tests.support.simulation --faults 10000
	$(BIN)/python -m tests.support.faults --faults 228 --seed 2

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tickdex needs Python 3.11 or newer: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, with the development tools"
	@$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/installed
