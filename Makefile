PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard a4a_py/*/*/kernel/*.[ch])

.PHONY: run test lint

# Fit the simulated stock and write its report.
run: .venv/installed
	test -d out/example || $(BIN)/a4a example out/example
	$(BIN)/a4a fit out/example --srmodel "~bevholt(CV=0.4)" --out out/fit
	$(BIN)/a4a advice out/fit --out out/advice
	$(BIN)/a4a report out/fit --out out/report.html

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-dev: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/installed
