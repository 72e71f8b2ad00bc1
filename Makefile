# Each target sets up what it needs in $(VENV). Another Python: make test PYTHON=python3.13 VENV=.venv313
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
WORKERS ?= 2
PYTEST = -m pytest -n $(WORKERS) --dist loadgroup

.PHONY: demo test test-all test-lowest test-install lint notebooks validate bench docs clean

demo: $(VENV)/.installed
	$(BIN)/bayesits demo

# Every family against its oracle, without the tests marked slow and with fewer random examples.
test: $(VENV)/.installed-test
	$(BIN)/python $(PYTEST) -m "not slow" --hypothesis-profile quick

test-all: $(VENV)/.installed-test
	$(BIN)/python $(PYTEST)

# The whole suite with every dependency at the lower bound that pyproject.toml states. Needs Python 3.11.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet -c .venv-lowest/lowest.txt -e ".[test]"
	.venv-lowest/bin/python $(PYTEST)

# The demo from a built wheel, with no extras, outside the checkout.
test-install:
	set -e; dir=$$(mktemp -d); trap 'rm -rf "$$dir"' EXIT; \
	$(PYTHON) -m venv "$$dir/venv"; \
	"$$dir/venv/bin/python" -m pip wheel --quiet --no-deps --wheel-dir "$$dir" .; \
	cd "$$dir"; venv/bin/python -m pip install --quiet bayesits-*.whl; \
	venv/bin/bayesits demo; test -s bayesits-demo.png

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Add SAVE=--inplace to keep the new outputs.
notebooks: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute $(SAVE) notebooks/*.ipynb

# CausalPy needs an older NumPy, so it has an environment of its own.
.venv-causalpy/.installed:
	$(PYTHON) -m venv .venv-causalpy
	.venv-causalpy/bin/python -m pip install --quiet "causalpy==0.9.*" "numpy<2.4"
	@touch $@

# tfcausalimpact brings TensorFlow, so it has one too.
.venv-causalimpact/.installed:
	$(PYTHON) -m venv .venv-causalimpact
	.venv-causalimpact/bin/python -m pip install --quiet "tfcausalimpact==0.0.19"
	@touch $@

validate: $(VENV)/.installed-dev .venv-causalpy/.installed
	$(BIN)/python -m validation

bench: $(VENV)/.installed-dev .venv-causalimpact/.installed
	$(BIN)/python -m benchmarks

docs: $(VENV)/.installed
	$(BIN)/python docs/reference.py

clean:
	rm -rf .venv* .mypy_cache .pytest_cache .ruff_cache .hypothesis bayesits-demo.png

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "bayesits needs Python 3.11 or later. Name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	@touch $@ $(VENV)/.installed $(VENV)/.installed-test
