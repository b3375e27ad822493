# `make help` lists the targets. DATA is the folder of corpora described in docs/recipes.md.
DATA ?= data
EXP ?= exp
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)

# Without PYTHON=..., make sets up an environment of its own in .venv.
ifeq ($(origin PYTHON),undefined)
PYTHON := .venv/bin/python
ENV := .venv/.runtime
TEST_ENV := .venv/.test
DNN_ENV := .venv/.dnn
BENCH_ENV := .venv/.bench
endif
ASR := $(PYTHON) -m wfst_asr

.DELETE_ON_ERROR:
.PHONY: help demo test test-install test-lowest fuzz lint graph FORCE

help: ## list the targets
	@grep -hE '^[a-z0-9-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 20

.venv/.runtime: pyproject.toml
	python3 -m venv .venv
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

.venv/.test .venv/.dnn .venv/.bench: .venv/.%: .venv/.runtime
	.venv/bin/python -m pip install --quiet --editable '.[$*]'
	touch $@

demo: graph $(ENV) ## build the graph, then decode, rescore and score the example clips
	$(PYTHON) scripts/decode.py examples $(MODEL:%=--model %) --graph $(GRAPH) --out $(EXP)/demo/first
	$(PYTHON) scripts/rescore_nbest.py $(EXP)/demo/first --out $(EXP)/demo/second
	@cat $(EXP)/demo/second/text
	@$(ASR) score examples $(EXP)/demo/second/text

test: $(TEST_ENV) ## run the tests
	$(PYTHON) -m pytest -q --numprocesses 2 --dist loadfile

test-install: $(TEST_ENV) ## try the wheel as a new user would, on the oldest and the newest Python
	$(PYTHON) -m pytest -q tests/plain_install.py

# The tests' own libraries are as new as those versions allow.
LOWEST ?= .venv-lowest
LOWEST_EXTRAS ?= cluster dnn home-assistant mic plot server
TESTS ?= tests

test-lowest: ## run TESTS= with the oldest versions that pyproject.toml admits; needs Python 3.11
	python3.11 -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) pyproject.toml --only-binary :all: \
		--resolution lowest-direct $(LOWEST_EXTRAS:%=--extra %) > $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) -r $(LOWEST)/versions.txt \
		--editable '.[test]' 'transformers>=4.45'
	PATH=$(abspath $(LOWEST))/bin:$$PATH NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba \
		python -m pytest -q $(TESTS)

FUZZ_ROUNDS ?= 2000
FUZZ_SEED ?= 1

fuzz: $(TEST_ENV) ## feed damaged files to every reader, with bounds checks in compiled code
	FUZZ_ROUNDS=$(FUZZ_ROUNDS) FUZZ_SEED=$(FUZZ_SEED) NUMBA_BOUNDSCHECK=1 \
		NUMBA_CACHE_DIR=$(abspath $(EXP))/fuzz $(PYTHON) -m pytest -q tests/stored/test_fuzz.py

lint: $(TEST_ENV) ## check style, types and layers
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) scripts/check_private_imports.py wfst_asr scripts examples
	$(PYTHON) -m mypy
	$(PYTHON) -c 'from importlinter.cli import lint_imports_command as run; run()'

# Timestamps miss a change of arguments or an older file moved into place, so the graph depends on
# a list of checksums. It is touched only when an input changes, or an output is no longer as built.
GRAPH ?= graphs/build/$(or $(basename $(notdir $(MODEL))),mandarin)
GRAPH_INPUTS := $(or $(wildcard $(MODEL)), \
	$(wildcard $(addprefix wfst_asr/models/,mandarin* english))) \
	$(LEXICON) $(LM) $(GRAMMAR) $(if $(wildcard $(GRAMMAR)/../../intents.yaml), \
	$(wildcard $(addprefix $(GRAMMAR)/../../,intents.yaml lists rules)))
GRAPH_FLAGS := $(if $(MODEL),--model $(MODEL)) $(if $(LEXICON),--lexicon $(LEXICON)) \
	$(if $(LM),--lm $(LM)) $(if $(GRAMMAR),--grammar $(GRAMMAR)) \
	$(if $(DEPTH),--depth $(DEPTH)) $(if $(filter-out 0,$(STAGES)),--stages)
# Imports are looked for from the root of the grammar's package, one folder up for each dot.
GRAPH_PACKAGE := $(if $(wildcard $(GRAMMAR)),$(dir $(GRAMMAR))$(shell LC_ALL=C sed -n 2>/dev/null \
	's/^ *grammar \([^;]*\);.*/\1/p' $(GRAMMAR) | LC_ALL=C tr -cd . | sed 's|\.|../|g'))
GRAPH_IMPORTS := $(if $(GRAPH_PACKAGE),find -L $(GRAPH_PACKAGE) -maxdepth 6 -type f \
	\( -name '*.jsgf' -o -name '*.gram' \) -exec cksum {} + 2>/dev/null | sort;)
GRAPH_OUTPUTS := (cd $(GRAPH) && cksum graph.safetensors *.fst *.txt)

graph: $(GRAPH)/graph.safetensors ## build GRAPH= from MODEL= LEXICON= LM= GRAMMAR= DEPTH= STAGES=1

$(GRAPH)/inputs: $(GRAPH_INPUTS) FORCE
	@mkdir -p $(@D)
	@{ echo $(GRAPH_FLAGS); find -L $(GRAPH_INPUTS) -type f -exec cksum {} + | sort; \
		$(GRAPH_IMPORTS) } > $@.new
	@if cmp -s $@.new $@; then rm $@.new; else mv $@.new $@; fi
	@$(GRAPH_OUTPUTS) 2>&1 | cmp -s - $(GRAPH)/.outputs || touch $@

$(GRAPH)/graph.safetensors: $(GRAPH)/inputs | $(ENV)
	$(ASR) graph $(strip $(GRAPH_FLAGS)) --out $(GRAPH)
	@$(GRAPH_OUTPUTS) > $(GRAPH)/.outputs

include $(wildcard scripts/recipes/*.mk)
