# Everything is installed into .venv, which is made on first use.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Modules are compiled as they are first imported, which should happen only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-lowest lint reference site bench bench-quick

demo: $(VENV)/installed
	$(BIN)/risk assess scenarios/bracket.toml

# Tests run side by side.
test: $(VENV)/installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2

# The statistical and stress tests, which include most guards against wrong passes.
test-long: $(VENV)/installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 -m long

# Each dependency at its lower bound. Give it a VENV of its own.
test-lowest:
	$(PYTHON) -m venv $(VENV)
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(VENV)/lowest.txt
	$(BIN)/python -m pip install --quiet --no-compile -r $(VENV)/lowest.txt . pytest hypothesis
	$(BIN)/pytest -m "" tests/project/test_smoke.py

lint: $(VENV)/installed-lint $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: $(VENV)/installed
	$(BIN)/python tools/reference.py

site: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/installed-bench $(VENV)/installed-test
	for script in $(filter-out benchmarks/common.py benchmarks/quick.py,$(wildcard benchmarks/*.py)); do \
		$(BIN)/python $$script || exit; \
	done

# The headline figures and the rate of wrong answers, in under 15 minutes.
bench-quick: $(VENV)/installed-test
	$(BIN)/python benchmarks/quick.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Compiling every module would be half of the install, and few are ever imported.
$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@ $(VENV)/installed
