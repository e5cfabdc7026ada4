PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slurm bench

demo: $(VENV)/with-core
	$(BIN)/python examples/demo.py demo
	$(BIN)/python examples/count_nuclei.py demo

test: $(VENV)/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -q -n 2 --dist loadfile

# Starts and stops a SLURM of its own, on loopback. Needs Debian's slurm-wlm and munge.
test-slurm: $(VENV)/with-test
	$(BIN)/pytest -q tests/slurm/on_slurm.py

# ONLY=median runs the cases whose names contain that word.
bench: $(VENV)/with-bench
	$(if $(ONLY),,$(BIN)/python benchmarks/stages.py)
	$(BIN)/python benchmarks/run.py $(ONLY)

$(VENV)/with-%: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gfflow needs Python 3.11 or newer: give make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".$(filter-out [core],[$*])"
	touch $@
