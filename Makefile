# Every target builds its own environment in .venv first. Choose the Python with PYTHON=…
PYTHON ?= python3
BIN := .venv/bin
# A checkout that is being edited compiles its kernels on first use, not at each install.
export HATCH_BUILD_NO_HOOKS := 1

.PHONY: curve test lint benchmarks figures

curve: .venv/.installed
	$(BIN)/structsens run predator_allee

test: .venv/.with-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/deptry .
	$(BIN)/mypy

benchmarks: .venv/.with-benchmark
	$(BIN)/python -m benchmarks

figures: .venv/.installed
	$(BIN)/python docs/draw_figures.py
	$(BIN)/python docs/draw_gallery.py

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.with-%: .venv/.installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
