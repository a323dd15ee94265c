PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench clean

demo: .venv/.base
	$(BIN)/cmm pairs sample_data/expression.csv --variables rows --measure pearson --delta 0.9 --format table
	$(BIN)/cmm sketch sample_data/A.mtx sample_data/B.mtx -b 4096 -d 20 -o ab.sketch
	$(BIN)/cmm topk ab.sketch --delta 0.5
	$(BIN)/cmm topk ab.sketch -k 5 | $(BIN)/cmm query ab.sketch

# Idle OpenBLAS threads spin by default, on the cores that the other test workers need.
test: .venv/.dev
	OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/python -m pytest -q -n auto --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These two variables can pin OpenBLAS to slower kernels, which would flatter cmm.
bench: .venv/.bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks $(CASES)

clean:
	rm -rf .venv ab.sketch benchmarks/data build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: TARGET = .
.venv/.dev: TARGET = .[dev]
.venv/.bench: TARGET = .[bench]
.venv/.base .venv/.dev .venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '$(TARGET)'
	$(BIN)/python -m compileall -q cmm
	touch $@
