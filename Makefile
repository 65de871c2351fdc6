PYTHON ?= python3
BIN := .venv/bin
USER_READY := .venv/.user
READY := .venv/.ready

.PHONY: demo test lint peers bench compare

demo: $(USER_READY)
	$(BIN)/leafseq segment examples/tg119_9beam_5mm.npz --levels 20 --constraint icc --plot demo.png
	@echo "The segments are drawn in demo.png."

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Peers for the benchmarks, never dependencies. PortPy's licence is non-commercial, so it is installed
# only on request; one file of it is used, which needs NumPy alone.
peers: $(READY)
	$(BIN)/pip install --quiet ortools osqp python-sat
	$(BIN)/pip install --quiet --no-deps portpy==1.2.0

bench: $(READY)
	$(BIN)/python -m benchmarks.report $(ARGS)

BASE ?= HEAD
compare: $(READY)
	$(BIN)/python -m benchmarks.compare $(BASE) $(ARGS)

$(USER_READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[plot]'
	touch $@

$(READY): $(USER_READY)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
