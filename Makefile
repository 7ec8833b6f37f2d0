PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
REQUIRE := PYTHON="$(PYTHON)" scripts/require

.DEFAULT_GOAL := help
.PHONY: help demo install test test-deployment test-slow lint format wheel clean java java-and-chromium

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: ## Run the sample job: on Spark, or on the local engine if Java cannot be installed
	@if $(REQUIRE) java; then extra=spark engine=spark; else extra=base engine=local; \
		echo "Without Java, the demo runs on the local engine instead of Spark." >&2; fi; \
	$(MAKE) --silent --no-print-directory $(VENV)/.with-$$extra && \
	cat conf/queries/round-trip.tmq && echo && \
	echo "Running this query on conf/samples/payments.csv with the $$engine engine ..." >&2 && \
	$(BIN)/python jobs/match.py --config conf/job.toml --engine $$engine

install: $(VENV)/.with-dev ## Set up the environment, with Spark and the development tools

test: java-and-chromium install ## Run the tests
	$(BIN)/pytest -n 2 --dist loadgroup --durations=10 $(ARGS)

test-deployment: java install ## Check a cluster, Spark Connect, Spark 3.5, clean installs and the notebooks
	$(BIN)/pytest -m deployment --durations=10 $(ARGS)

test-slow: java install ## Run the longer checks of checkpoints, and further seeds and cases on Spark
	$(BIN)/pytest -m slow -n 2 --dist loadgroup --durations=10 $(ARGS)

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

java:
	@$(REQUIRE) java

java-and-chromium:
	@$(REQUIRE) java chromium

$(BIN)/python:
	@$(REQUIRE) venv
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Python packages into $(VENV). The first time takes some minutes; pyspark is the largest." >&2
	$(BIN)/python -m pip install $(PIP_ARGS) -c constraints.txt -e ".$(filter-out [base],[$*])" >&2
	@touch $@
