# `make` builds mprodx into a virtual environment in .venv. The other targets do that first.
PYTHON ?= python3
BIN := .venv/bin
CYTHON_FILES := $(shell find mprodx -name "*.pyx" -o -name "*.pxd")
SOURCES := setup.py $(wildcard csrc/*.[ch] csrc/library/* mprodx/include/*.h) $(CYTHON_FILES)

.PHONY: build demo test lint docs bench paper sanitize platforms clean
build: .venv/built

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet "setuptools>=77" wheel "Cython>=3.1" "scipy>=1.11"
	$(BIN)/python -m pip install --quiet --no-build-isolation --editable .
	touch $@ .venv/built

# make decides on this rule before the install above has built everything, hence the second look.
.venv/built: $(SOURCES) | .venv/installed
	@[ -f $@ ] && [ -z "$$(find $(SOURCES) -newer $@)" ] || $(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

.venv/extra-%: .venv/installed
	$(BIN)/python tools/requirements.py $* > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	touch $@

demo: build
	$(BIN)/mprodx demo

test: build .venv/extra-test
	$(BIN)/python -m pytest

lint: build .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON_FILES) $(wildcard examples/*/*.pyx)
	$(BIN)/mypy
	$(BIN)/python tools/check_layers.py

docs: build .venv/extra-docs
	rm -rf docs/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

bench: build .venv/extra-bench
	$(BIN)/python -m bench $(BENCH_FLAGS)

paper: build .venv/extra-bench
	$(BIN)/python -m bench.paper $(BENCH_FLAGS)

sanitize:
	.ci/platforms sanitizers

platforms:
	.ci/platforms sdist wheel no-avx serial clang oldest newest mkl aarch64

clean:
	rm -rf build dist docs/generated *.egg-info .venv/built
	find mprodx -name "*.so" -delete
