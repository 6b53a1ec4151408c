PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo demo-kafka test lint bench

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@

demo: .venv/installed
	$(BIN)/surveil demo

demo-kafka: .venv/installed
	$(BIN)/python -m tests.brokers $(BIN)/surveil demo --kafka

test: .venv/installed
	$(BIN)/pytest --numprocesses=2

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	$(BIN)/python -m benchmarks.scans
	$(BIN)/python -m benchmarks.case_scans
	$(BIN)/python -m benchmarks.latent
	$(BIN)/python -m benchmarks.ingest
