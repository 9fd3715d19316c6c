PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard a4a_py/*/*/kernel/*.[ch])
NOTEBOOKS := $(patsubst vignettes/%.py,build/notebooks/%.ipynb,$(wildcard vignettes/*.py))
OLDEST_PYTHON ?= $(BIN)/python
NEWEST_PYTHON ?= 3.13
TESTS ?= -n 2 --dist loadfile
TESTING := OPENBLAS_NUM_THREADS=1 PYTHONPATH="$(CURDIR)"

.PHONY: run test test-oldest test-oldest-quick test-newest lint kernels wheels-resolve docs links pictures

# Assess the simulated stock and write its report.
run: .venv/installed
	test -d out/example || $(BIN)/a4a example out/example
	$(BIN)/a4a assess out/example --recruitment bevholt --out out
	$(BIN)/a4a advice out --recruitment bevholt --no-rivals --out out/advice

test: .venv/installed-dev
	$(TESTING) $(BIN)/pytest -q $(TESTS)

# Each dependency at its lower bound, with the tools for testing at their newest.
test-oldest: .venv/installed-dev
	$(BIN)/uv venv -q --clear --python $(OLDEST_PYTHON) build/oldest
	$(BIN)/uv pip install -q --python build/oldest --only-binary :all: -r pyproject.toml \
		--extra dask --resolution lowest-direct
	$(BIN)/uv pip install -q --python build/oldest -r pyproject.toml --extra test
	$(TESTING) build/oldest/bin/pytest -q $(TESTS)

test-oldest-quick:
	$(MAKE) test-oldest TESTS='tests/test_release.py -k "not size and not crab and not msy"'

test-newest: .venv/installed-dev
	$(BIN)/uv venv -q --clear --python $(NEWEST_PYTHON) build/newest
	$(BIN)/uv pip install -q --python build/newest --upgrade -r pyproject.toml --extra dask --extra test
	$(TESTING) build/newest/bin/pytest -q $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: .venv/installed-dev
	$(BIN)/python .ci/kernels.py
	PYTHON=$(BIN)/python .ci/warnings

# Every dependency has a wheel. On Windows for ARM, statsmodels has none before Python 3.13.
wheels-resolve: .venv/installed-dev
	for target in $(foreach python,3.11 3.13,$(addsuffix :$(python),x86_64-manylinux_2_28 \
		aarch64-manylinux_2_28 x86_64-pc-windows-msvc x86_64-apple-darwin aarch64-apple-darwin)) \
		aarch64-pc-windows-msvc:3.13; do \
		echo $$target; $(BIN)/uv pip compile -q pyproject.toml --only-binary :all: \
			--python-platform $${target%:*} --python-version $${target#*:} > /dev/null || exit; \
	done

# The manual in site/, with the vignettes' output.
docs: $(NOTEBOOKS)
	$(MAKE) links

# The manual without running anything. A dead link or anchor fails it.
links: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

pictures: .venv/installed-dev
	$(BIN)/python docs/tools/pictures.py

build/notebooks/%.ipynb: vignettes/%.py $(shell find a4a_py -name "*.py") .venv/installed-docs
	$(BIN)/python docs/tools/notebooks.py $< $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-dev: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/installed

.venv/installed-docs: .venv/installed-dev
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@
