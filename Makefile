# Each target creates the environment if need be, and rebuilds the extension if it is stale.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

SOURCES := pyproject.toml setup.py $(wildcard $(addprefix mixreg/_core/*.,pyx pxi pxd h c) mixreg/_core/*/*.h)
# The extension lies in the checkout, so cleaning that outdates the environment too.
UNBUILT := $(if $(wildcard mixreg/_core/kernels*.so),,unbuilt)

.PHONY: demo test lint docs docs-changed bench bench-search bench-papers bench-dask sanitize unbuilt

demo: $(VENV)/.with-core
	$(BIN)/python vignettes/demo.py

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 $(ARGS)

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

SPHINX := $(BIN)/python -m sphinx -M html docs build/docs --fail-on-warning --quiet

# From nothing, so that every example runs against the code as it is now.
docs: $(VENV)/.with-docs
	rm -rf build/docs docs/vignettes
	$(SPHINX)

# While writing: only the pages that changed, and no vignette is run.
docs-changed: $(VENV)/.with-docs
	$(SPHINX) --define plot_gallery=0

# For example: make bench ARGS="--tiny", or ARGS="sweep import" for only those rows of speed.py.
bench: $(VENV)/.with-bench
	$(BIN)/python benchmarks/speed.py $(ARGS)
	$(if $(filter-out --tiny,$(ARGS)),,$(BIN)/python benchmarks/speed_latent.py $(ARGS))
	$(if $(filter-out --tiny,$(ARGS)),,$(BIN)/python benchmarks/speed_families.py $(ARGS))
	$(if $(filter-out --tiny,$(ARGS)),,$(BIN)/python benchmarks/speed_laws.py $(ARGS))
	$(if $(filter-out --tiny,$(ARGS)),,$(BIN)/python benchmarks/speed_markov.py $(ARGS))

# ARGS=--tiny only shows that it runs.
bench-dask: $(VENV)/.with-dask
	$(BIN)/python benchmarks/dask_scale.py $(ARGS)

bench-search: $(VENV)/.with-bench
	$(BIN)/python benchmarks/simulated_search.py $(SIMULATED_ARGS)
	$(BIN)/python benchmarks/real_data.py $(REAL_ARGS)

# SETTING is tiny, quick or full.
SETTING ?= quick
bench-papers: $(VENV)/.with-bench
	$(BIN)/python benchmarks/karlis.py --setting $(SETTING)
	$(BIN)/python benchmarks/shireman.py --setting $(SETTING)
	$(BIN)/python benchmarks/prototypes.py $(if $(filter tiny,$(SETTING)),--runs 1)
	$(BIN)/python benchmarks/visits.py $(if $(filter tiny,$(SETTING)),--runs 1)

sanitize: $(VENV)/.with-test
	bash .ci/sanitize $(abspath $(BIN))/python

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Every extra at once, since each installation builds the extension again.
$(VENV)/.with-all: $(SOURCES) $(UNBUILT) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[dev,docs,bench]"
	touch $(addprefix $(VENV)/.with-,all core test dev docs bench dask)

# One stamp for each extra of pyproject.toml. Every extra includes the core.
$(VENV)/.with-%: $(SOURCES) $(UNBUILT) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter-out core,$*),[$*])"
	touch $@ $(VENV)/.with-core
