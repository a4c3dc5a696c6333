PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test test-reference lint benchmarks

demo: $(VENV)/installed
	@mkdir -p demo
	$(BIN)/clipdenoise estimate sample_raws/lamp.dng
	$(BIN)/clipdenoise declip sample_raws/lamp.dng -o demo/lamp.tif --preview demo/lamp.png
	$(BIN)/clipdenoise declip sample_raws/lamp.dng -o demo/lamp.dng

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 -m "not reference"

# The comparisons with the bm3d package, whose licence allows only non-commercial use
test-reference: $(VENV)/installed-reference
	$(BIN)/python -m pytest -m reference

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
