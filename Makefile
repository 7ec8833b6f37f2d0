PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
JAVA := $(if $(JAVA_HOME),$(JAVA_HOME)/bin/java,java)

.DEFAULT_GOAL := help
.PHONY: help demo install test test-deployment test-slow lint format wheel clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: ## Run the sample job: on Spark where Java exists, else on the local engine
	@if $(JAVA) -version >/dev/null 2>&1; then extra=spark engine=spark; else extra=base engine=local; \
		echo "No Java found, so the demo runs on the local engine. With Java 17 it runs on Spark." >&2; fi; \
	$(MAKE) --silent --no-print-directory $(VENV)/.with-$$extra && \
	cat conf/queries/round-trip.tmq && echo && \
	$(BIN)/python jobs/match.py --config conf/job.toml --engine $$engine

install: $(VENV)/.with-dev ## Set up the environment, with Spark and the development tools

test: install ## Run the tests (needs Java 17, and Chromium for the report's)
	$(BIN)/pytest -n 2 --dist loadgroup --durations=10 $(ARGS)

test-deployment: install ## Check a cluster, Spark Connect, Spark 3.5, clean installs and the notebooks
	$(BIN)/pytest -m deployment --durations=10 $(ARGS)

test-slow: install ## Run the longer checks of checkpoints, and further seeds and cases on Spark
	$(BIN)/pytest -m slow --durations=10 $(ARGS)

lint: install ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: install ## Format the code
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

wheel: install ## Build the wheel into dist/
	$(BIN)/python -m build --outdir dist

clean: ## Remove what the tools leave behind, but not the environment
	rm -rf build dist .mypy_cache .ruff_cache .pytest_cache .hypothesis

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV) ..." >&2
	$(BIN)/python -m pip install --quiet $(PIP_ARGS) -c constraints.txt -e ".$(filter-out [base],[$*])"
	@touch $@
