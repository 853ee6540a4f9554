PYTHON ?= $(shell for p in python3.11 python3.12 python3.13 python3; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_ARGS)
PYTEST := $(BIN)/pytest -q --dist loadfile --no-loadscope-reorder
CORES ?= $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
NO_TEST_CHOSEN := $(if $(ARGS),5,0)
SOURCE := authority evaluation ltca obu operations pca ra secmace_site sheets vehicles vpki manage.py docs/tools tools

.PHONY: demo test quick lint docs dist install

demo: $(VENV)/installed
	@exec $(BIN)/secmace demo $(ARGS)

# The second run repeats the tests that use a database, on PostgreSQL. The first has more workers
# than cores, because many of its tests wait for a server, and the second takes the time they leave.
test: $(VENV)/installed-dev
	@log=$$(mktemp) && trap 'rm -f "$$log"' EXIT; \
	nice -n 5 $(PYTEST) -n $(CORES) -p no:cacheprovider --database postgresql $(ARGS) >"$$log" 2>&1 & \
	second=$$!; \
	$(PYTEST) -n $$(($(CORES) + 1)) $(ARGS); first=$$?; \
	wait $$second; second=$$?; echo "On PostgreSQL:"; cat "$$log"; \
	test $$first = 0 && { test $$second = 0 || test $$second = $(NO_TEST_CHOSEN); }

quick: $(VENV)/installed-dev
	$(PYTEST) -n $(CORES) -m "not slow" $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	home=$$(mktemp -d) && trap 'rm -rf "$$home"' EXIT && export SECMACE_HOME="$$home" && \
	$(BIN)/mypy $(SOURCE) && $(BIN)/secmace makemigrations --check --dry-run

docs: $(VENV)/installed-dev
	$(BIN)/python docs/tools/references.py $(ARGS)
	$(BIN)/mkdocs build --strict

dist: $(VENV)/installed-dev
	$(BIN)/python tools/dist.py dist

install: $(VENV)/installed

$(VENV)/installed: requirements.txt requirements-ra.txt pyproject.toml
	@test -n "$(PYTHON)" || { echo "SECMACE needs Python 3.11 or later."; exit 1; }
	@echo "Installing into $(VENV) ..."
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@# Compiling pycrate's 150 MB takes longer than all the rest, and little of it is used.
	@$(PIP) --no-compile -r requirements-ra.txt
	@$(PIP) -r requirements.txt
	@$(PIP) --no-deps -e .
	@touch $@

$(VENV)/installed-dev: requirements-dev.txt $(VENV)/installed
	@$(PIP) -r requirements.txt -r requirements-dev.txt
	@touch $@
