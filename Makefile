PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-slow test-gpu lint

install: .venv/.installed

.venv/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[dev,dicom]"
	$(BIN)/python -m compileall -q wgeo wgeo_tui studies trainers
	touch $@

demo: install
	$(BIN)/wgeo demo

test: install
	$(BIN)/pytest -n 2

test-slow: install
	$(BIN)/pytest -n 3 --dist loadgroup -m "slow and not gpu"

test-gpu: install
	$(BIN)/pytest -m gpu

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
