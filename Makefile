PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint peers bench

demo: $(READY)
	$(BIN)/leafseq segment examples/tg119_9beam_5mm.npz --levels 20 --constraint icc

test: $(READY)
	$(BIN)/pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Peers for the benchmarks, never dependencies. PortPy's licence is non-commercial, so it is installed
# only on request; one file of it is used, which needs NumPy alone.
peers: $(READY)
	$(BIN)/pip install --quiet ortools python-sat
	$(BIN)/pip install --quiet --no-deps portpy==1.2.0

bench: $(READY)
	$(BIN)/python -m benchmarks.report $(ARGS)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
