PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo demo-kafka test lint bench pins installs

# The checks run on the versions that the image has.
.venv/installed: pyproject.toml deploy/requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint deploy/requirements.txt --editable ".[test,lint]"
	touch $@

demo: .venv/installed
	$(BIN)/surveil demo

demo-kafka: .venv/installed
	$(BIN)/python -m tests.brokers $(BIN)/surveil demo --kafka

# Many tests wait for real processes, so three workers keep two cores busy.
test: .venv/installed
	$(BIN)/pytest --numprocesses=3 --dist=loadgroup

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
	$(BIN)/python -m benchmarks.backtest

pins: .venv/installed
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile --quiet pyproject.toml --extra postgres --extra dask --universal \
		--python-version 3.11 --no-header --no-annotate --upgrade --output-file deploy/requirements.txt

# Needs the network. The git URL gives what is committed.
installs:
	set -e; home=$$(mktemp -d); trap 'rm -rf $$home' EXIT; cd $$home; \
	$(PYTHON) -m venv wheel; wheel/bin/pip wheel --quiet --no-deps "$(CURDIR)"; \
	wheel/bin/pip install --quiet surveil-*.whl; wheel/bin/surveil demo; \
	$(PYTHON) -m venv git; git/bin/pip install --quiet "git+file://$(CURDIR)"; git/bin/surveil demo
