PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest

.PHONY: install serve test test-cuda test-install lint bench bench-accuracy bench-service

install: .venv/dev

serve: .venv/runtime
	$(BIN)/hhw serve

# The kernels are compiled first, so that the two test processes, with a core each, need not.
test: .venv/dev
	$(BIN)/hhw price examples/request.json > /dev/null
	HHW_THREADS=1 $(PYTEST) --numprocesses 2 --dist loadfile --no-loadscope-reorder

# Two CuPys conflict, so one for CUDA 13 is kept. With a driver, CuPy also needs CUDA's headers.
test-cuda: .venv/runtime
	if $(BIN)/pip show cupy-cuda13x > /dev/null 2>&1; then extras=test,cuda13; \
	elif $(BIN)/python -c 'from hhw.solver import cuda_driver as d; exit(not d.version())'; then extras=test,cuda12; \
	else extras=dev; fi; \
	$(PIP) --editable ".[$$extras]"
	$(PYTEST) -m "cuda or gpu"

# The tutorial, with the last commit installed outside the checkout: from a wheel, and from a git URL.
test-install: .venv/dev
	folder=$$(mktemp -d) && trap 'rm -rf $$folder' EXIT && git clone --quiet . $$folder/clone && \
	$(BIN)/python -m build --outdir $$folder $$folder/clone > /dev/null && \
	for source in $$folder/*.whl git+file://$$folder/clone; do \
		$(PYTHON) -m venv --clear $$folder/venv && $$folder/venv/bin/pip install --quiet $$source && \
		TUTORIAL_BIN=$$folder/venv/bin $(PYTEST) --quiet tests/test_tutorial.py || exit 1; \
	done

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs every benchmark named, then fails if any missed a limit.
run_benchmarks = missed=0; for name in $(1); do $(BIN)/python -m benchmarks.$$name || missed=1; done; exit $$missed

bench: .venv/dev
	$(call run_benchmarks,speed heston desk contracts risk ladders cores kernels overhead slippage)

bench-accuracy: .venv/dev
	for suite in europeans contracts black-scholes-americans americans daily-barriers notes leverage; do \
		$(BIN)/python -m benchmarks.accuracy $$suite || exit 1; \
	done
	$(BIN)/python -m benchmarks.sensitivities

bench-service: .venv/dev
	$(call run_benchmarks,books load)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hhw needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable ".[dev]"
	@touch .venv/runtime $@
