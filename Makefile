PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCH ?= $(patsubst tests/benchmarks/bench_%.py,%,$(sort $(wildcard tests/benchmarks/bench_*.py)))

.PHONY: demo test lint bench fixture

demo: $(VENV)/.product
	$(BIN)/twin demo $(ARGS)

test: $(VENV)/.tools
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.tools
	@for name in $(BENCH); do echo "== $$name"; OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.bench_$$name || exit 1; done

fixture: $(VENV)/.tools
	$(BIN)/python tests/store/keep_release.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.product
