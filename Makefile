PYTHON ?= python3
ROUNDS ?= 5
BIN := .venv/bin

.PHONY: demo test test-slow test-slurm test-fuzz test-faults test-calibration test-windows test-lowest lint bench

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

demo: .venv/installed
	$(BIN)/fitsweep run configs/tracer/sweep.yaml --overwrite

# Two test processes already fill two cores, and BLAS threads would only spin against them.
test: .venv/installed
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

test-slow: .venv/installed
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

test-slurm: .venv/installed
	.ci/beside-slurm $(BIN)/pytest tests/cluster/test_slurm.py

test-fuzz: .venv/installed
	FITSWEEP_FUZZ=100 $(BIN)/pytest tests/fuzz

test-faults: .venv/installed
	$(BIN)/python benchmarks/faults.py --rounds $(ROUNDS)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/power_cuts.py

test-calibration: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/calibration.py --sets 100 --no-peers

# Windows' own Python under Wine. .ci/under-wine says what must be installed.
test-windows: .venv/installed
	PATH="$(CURDIR)/$(BIN):$$PATH" .ci/under-wine -m pytest -p no:cacheprovider tests/windows tests/native

test-lowest: .venv/installed
	PATH="$(CURDIR)/$(BIN):$$PATH" .ci/check-lowest

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	$(BIN)/python benchmarks/throughput.py
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/side_by_side/run.py
	$(BIN)/python benchmarks/reading_archives.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/forced_writes.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/calibration.py
	-$(BIN)/python benchmarks/scale.py
	-$(BIN)/python benchmarks/feeding.py
