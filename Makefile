PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
DEMO := build/demo
NATIVE := $(shell find pipeline/native -type f)

.PHONY: help install demo test lint benchmark benchmark-lm clean

help:  ## List the targets
	@grep -hE '^[a-z-]+:.*##' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 16

install: $(INSTALLED)  ## Set up .venv, and build the native core

$(INSTALLED): pyproject.toml $(NATIVE)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

$(DEMO)/speech/manifest.tsv: corpora/demo/test.tsv corpora/demo/synthesize.py | $(INSTALLED)
	$(BIN)/python corpora/demo/synthesize.py $(@D)

$(DEMO)/lm/model.toml: corpora/demo/train.txt $(INSTALLED)
	$(BIN)/kikitori lm train $< -o $(@D)

demo: $(DEMO)/speech/manifest.tsv $(DEMO)/lm/model.toml  ## Train an LM, transcribe synthetic speech and score it
	$(BIN)/kikitori transcribe $< --am "$$($(BIN)/python evaluation/peers.py)" --lm $(DEMO)/lm -o $(DEMO)/heard.tsv
	$(BIN)/kikitori score $< $(DEMO)/heard.tsv --side-by-side
	@echo "This is a smoke test on synthetic speech. For human speech, see docs/benchmarks.md."

test: $(INSTALLED)  ## Run the tests; with KIKITORI_DATA, those on human speech too
	$(BIN)/pytest

lint: $(INSTALLED)  ## Check style, types and the order of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(DEMO)/speech/manifest.tsv $(DEMO)/lm/model.toml  ## Compare accuracy, speed and memory with Julius
	$(BIN)/python evaluation/benchmark.py $(ARGS)

benchmark-lm: $(INSTALLED)  ## Time the training of a large language model
	$(BIN)/python evaluation/lm_training.py

clean:  ## Remove all that was built
	rm -rf .venv build
