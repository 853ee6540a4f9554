PYTHON ?= $(shell for p in python3.11 python3.12 python3.13 python3; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
SOURCE := authority evaluation ltca obu pca ra secmace_site sheets vehicles vpki manage.py

.PHONY: demo test lint install

demo: $(VENV)/installed
	@exec $(BIN)/secmace demo $(ARGS)

# The second run repeats the tests that use a database, on PostgreSQL.
test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n auto --dist loadfile $(ARGS)
	$(BIN)/pytest -q -n auto --dist loadfile --database postgresql $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	home=$$(mktemp -d) && trap 'rm -rf "$$home"' EXIT && export SECMACE_HOME="$$home" && \
	$(BIN)/mypy $(SOURCE) && $(BIN)/secmace makemigrations --check --dry-run

install: $(VENV)/installed

$(VENV)/installed: requirements.txt pyproject.toml
	@test -n "$(PYTHON)" || { echo "SECMACE needs Python 3.11 or later."; exit 1; }
	@echo "Installing into $(VENV) ..."
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@$(PIP) -r requirements.txt
	@$(PIP) --no-deps -e .
	@touch $@

$(VENV)/installed-dev: requirements-dev.txt $(VENV)/installed
	@$(PIP) -r requirements.txt -r requirements-dev.txt
	@touch $@
