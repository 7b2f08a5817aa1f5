# Every target makes the virtual environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
# Each worker has a core, on which idle BLAS threads would only spin.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test lint validate bench clean

demo: .venv/.pitwall
	$(BIN)/pitwall demo

test: .venv/.test
	$(PYTEST)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The full-size checks, too long for every change.
validate: .venv/.test
	$(PYTEST) -m validate
	PYTHON=$(PYTHON) .ci/install git
	PYTHON=$(PYTHON) .ci/wheels
	PYTHON=$(PYTHON) .ci/floors -n auto --maxprocesses 4 --dist loadfile

bench: .venv/.test
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pitwall needs Python 3.11 or later; try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.pitwall: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.test .venv/.dev: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/.test .venv/.pitwall
