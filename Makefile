# Everything is installed into .venv, which is made on first use.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-lowest lint bench

demo: $(VENV)/installed
	$(BIN)/risk assess scenarios/iridium-cosmos.toml

# Tests run side by side, and the commands that they start should not each compile the source.
test: $(VENV)/installed-test
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 $(BIN)/pytest -n 2

# Each dependency at its lower bound. Give it a VENV of its own.
test-lowest:
	$(PYTHON) -m venv $(VENV)
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(VENV)/lowest.txt
	$(BIN)/python -m pip install --quiet --no-compile -r $(VENV)/lowest.txt . pytest hypothesis
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -m "" tests/test_smoke.py

lint: $(VENV)/installed-lint $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed-bench $(VENV)/installed-test
	$(BIN)/pytest -n 2 -m long
	for script in $(filter-out benchmarks/common.py,$(wildcard benchmarks/*.py)); do \
		$(BIN)/python $$script || exit; \
	done

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
