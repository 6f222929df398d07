# Each target installs what it needs into .venv, so Python 3.11 or later and make are enough.
PYTHON ?= python3
BIN := .venv/bin
INSTALLER ?= $(BIN)/python -m pip

# Tests start many processes, and each would otherwise compile the package again.
unexport PYTHONDONTWRITEBYTECODE
export AWS_EC2_METADATA_DISABLED := true
export PREFECT_SERVER_ANALYTICS_ENABLED := false
export DO_NOT_TRACK := 1

.PHONY: demo install test lint docs benchmarks stack constraints

demo: .venv/installed
	$(BIN)/velproj demo

install: .venv/installed

# Two processes, each taking whole folders, so that a folder's servers start and its kernels compile once.
test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup --no-loadscope-reorder --durations 15

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/python docs/generate.py

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks

stack: .venv/installed-dev
	$(BIN)/python -m infra.stack

constraints: .venv/installed-dev
	{ echo "# The versions that CI and the image install. Written by 'make constraints'."; \
	  $(BIN)/python -m pip list --format=freeze --exclude velproj --exclude pip --exclude setuptools --exclude uv; } > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALLER) install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALLER) install --quiet -c constraints.txt -e ".[flows,dev]"
	touch $@ .venv/installed
