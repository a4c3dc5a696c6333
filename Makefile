PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test test-slow test-reference lint benchmarks

demo: $(VENV)/installed
	@mkdir -p demo
	$(BIN)/clipdenoise estimate sample_raws/lamp.dng
	$(BIN)/clipdenoise declip sample_raws/lamp.dng -o demo/lamp.tif --preview demo/lamp.png
	$(BIN)/clipdenoise declip sample_raws/lamp.dng -o demo/lamp.dng

# Without stored bytecode, each of the tests' processes would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
# Every core has a process already, and BLAS's idle threads would spin on the others' time.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test: $(VENV)/installed-dev
	$(PYTEST) -m "not reference and not slow"

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m "not reference and slow"

# The comparisons with the bm3d package, whose licence allows only non-commercial use
test-reference: $(VENV)/installed-reference
	$(PYTEST) -m reference

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/installed-reference
	$(BIN)/python -m benchmarks $(ONLY)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/installed-reference: $(VENV)/installed-dev
	$(BIN)/python -m pip install --quiet --editable ".[reference]"
	touch $@
