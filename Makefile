PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow validate lint docs bench skill translations

demo: .venv/installed
	$(BIN)/surto run measles-ilha-grande

test: .venv/installed-dev
	$(BIN)/pytest -q -rs -n auto --maxprocesses 4 --dist loadfile

# The manual's own examples, every command on every kind of scenario, and the costliest comparisons.
test-slow: .venv/installed-dev
	$(BIN)/pytest -q -rs -n auto --maxprocesses 4 --dist loadfile -m slow

# Long statistical checks. The stochastic test suite among them needs SURTO_TEST_DATA.
validate: .venv/installed-dev
	$(BIN)/pytest -q -s -m long tests/validation

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

# Adds new messages to each catalogue, and drops those that are gone. A test fails until they are translated.
translations: .venv/installed-dev
	$(BIN)/python tools/catalogues.py

# ONLY="peers start" picks some of them.
bench: .venv/installed-dev .venv-bench/installed
	$(BIN)/python benchmarks/run.py .venv-bench/bin/python $(ONLY)

# Scores the forecasts, Rt and the nowcast. It needs SURTO_TEST_DATA. ONLY="influenza rt" picks some checks.
skill: .venv/installed-dev
	$(BIN)/python benchmarks/skill.py $(ONLY)

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("surto needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

.venv-bench/installed: benchmarks/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet --disable-pip-version-check --requirement $<
	touch $@
