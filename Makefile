PYTHON ?= python3
LOWEST_PYTHON ?= $(shell $(PYTHON) .ci/find_python.py lowest)
BIN := .venv/bin
LOWEST := .venv-lowest
RELEASE := .venv-release
# Outside site-packages, as JAX starts any plugin that it finds.
CUDA := .venv/cuda-compiler
# A file's tests share their compiled kernels, so each file stays in one process.
PARALLEL := -n 2 --dist loadfile --no-loadscope-reorder
# From a file to a report and a prediction, with few kernels to compile.
QUICK := tests/readers tests/store tests/cli tests/monitoring tests/reporting \
	tests/prediction/test_predict.py tests/released/test_released_files.py \
	--ignore tests/store/test_on_s3.py

# $(call install,VENV,ARGUMENTS). uv is many times faster, but only pip reads pip's index settings.
install = $(1)/bin/python -m uv pip install --quiet --compile-bytecode --python $(1)/bin/python $(2) \
	|| $(1)/bin/python -m pip install --quiet $(2)

.PHONY: demo test test-exhaustive test-all test-gpu test-lowest lint bench

demo: .venv/runtime
	$(BIN)/jaxpv demo

test: .venv/dev
	$(BIN)/pytest $(PARALLEL)

test-exhaustive: .venv/dev
	$(BIN)/pytest $(PARALLEL) -m exhaustive

test-gpu: $(CUDA)/ready
	$(BIN)/pytest -n 2 -m gpu_compiler tests/runtime/test_gpu_compiler.py

test-all: .venv/dev
	$(BIN)/pytest $(PARALLEL) -m ''

test-lowest: $(LOWEST)/ready
	rm -rf $(LOWEST)/demo-store
	$(LOWEST)/bin/jaxpv demo --out $(LOWEST)/demo-store
	$(LOWEST)/bin/pytest $(PARALLEL) $(QUICK)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: .venv/dev $(CUDA)/ready $(RELEASE)/ready
	$(call install,.venv,--editable '.[bench]')
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit; done

$(BIN)/python: BASE = $(PYTHON)
$(LOWEST)/bin/python $(RELEASE)/bin/python: BASE = $(or $(LOWEST_PYTHON),$(error Name a Python 3.11 with LOWEST_PYTHON))
$(BIN)/python $(LOWEST)/bin/python $(RELEASE)/bin/python: %/bin/python:
	@$(BASE) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxpv needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(BASE) -m venv $*
	$@ -m pip install --quiet --only-binary :all: uv || echo "Without uv, pip will install."

.venv/runtime: pyproject.toml | $(BIN)/python
	$(call install,.venv,--editable .)
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(call install,.venv,--editable '.[dev]')
	touch $@ .venv/runtime

$(CUDA)/ready: .venv/dev .ci/cuda_compiler.py
	rm -rf $(CUDA)
	$(BIN)/python .ci/cuda_compiler.py > $(CUDA).txt
	$(call install,.venv,--target $(CUDA) --no-deps --requirement $(CUDA).txt)
	touch $@

$(LOWEST)/ready: pyproject.toml .ci/lowest_versions.py | $(LOWEST)/bin/python
	$(LOWEST)/bin/python .ci/lowest_versions.py > $(LOWEST)/floors.txt
	$(call install,$(LOWEST),--constraint $(LOWEST)/floors.txt --editable '.[test]')
	touch $@

# The benchmarks run the last release here, on the JAX with which it is fastest.
$(RELEASE)/ready: pyproject.toml | $(RELEASE)/bin/python
	$(call install,$(RELEASE),'jax==0.10.*' flatbuffers pvlib --editable .)
	touch $@
