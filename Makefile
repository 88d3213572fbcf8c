PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PYTEST := $(BIN)/python -m pytest

# The matrices are small, so threads only take time from the other test process.
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo setup test test-slow test-lowest lint firmware image bench constraints clean

demo: $(VENV)/.product
	@echo "Running the demo, which takes about a minute."
	$(BIN)/capbench demo

setup: $(VENV)/.dev

test: setup
	@echo "Running the software tests on two cores, which takes a few minutes."
	$(PYTEST) -n 2 --dist worksteal -m "not slow"

test-slow: setup
	$(PYTEST) -n 2 -m slow

# Each dependency at its lower bound, in an environment of its own. The tests reach every one.
LOWEST := $(VENV)/lowest
LOWEST_PYTHON := $(LOWEST)/$(notdir $(BIN))/python
LOWEST_TESTS := tests/test_interface.py \
	tests/flows/cli/test_main.py::test_each_commands_help_has_an_example \
	tests/flows/orchestration/test_deployments.py::test_a_paused_night_stays_paused_and_is_shown_so \
	tests/flows/orchestration/test_qa_flow.py::test_a_run_has_a_name_a_task_for_each_cell_and_its_verdicts \
	tests/flows/pytest_plugin/test_run.py tests/flows/cli/test_import.py tests/flows/cli/test_query.py \
	tests/flows/nights/test_cron.py tests/flows/nights/test_settings.py tests/flows/nights/test_notices.py \
	tests/flows/panel/test_guard.py tests/bench/reports/test_in_browser.py \
	tests/bench/history/test_bucket.py tests/bench/history/test_views.py tests/bench/tables \
	tests/bench/specs tests/bench/instruments/test_binary_files.py tests/drivers/test_state_folder.py \
	tests/drivers/instruments/devices/test_connect.py \
	tests/drivers/stm32/emu/test_measurements.py::test_cell5f_is_within_half_a_percent_of_its_ngspice_table

test-lowest: $(LOWEST)/.installed
	$(LOWEST_PYTHON) -m pytest -n 2 $(LOWEST_TESTS)

$(LOWEST)/.installed: pyproject.toml constraints.txt .ci/lowest.py
	@echo "Installing the lowest versions that capbench allows, in $(LOWEST). This takes a few minutes."
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST_PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST_PYTHON) -m pip install --quiet --disable-pip-version-check \
		--constraint $(LOWEST)/constraints.txt --editable ".[test]"
	@touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

firmware:
	$(MAKE) -C hil/firmware

# Renews the image that the package brings. It is committed with the sources that it is built from.
image:
	$(MAKE) -C hil/firmware clean
	$(MAKE) -C hil/firmware
	install -m 644 hil/firmware/build/capbench.bin drivers/stm32/image/capbench.bin
	arm-none-eabi-gcc --version | head -n 1 > drivers/stm32/image/compiler.txt

# All of docs/figures.md, or a part of it: make bench ONLY="twin_speed rig_time"
bench: setup
	$(BIN)/python -m tests.benchmarks $(ONLY)

# Pins what is installed.
constraints: setup
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf $(VENV) build dist capbench-demo hil-results hil/firmware/build

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "capbench needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Making a virtual environment in $(VENV)."
	@$(PYTHON) -m venv $(VENV)

# Installs $(1), with a line for each package. A pipe hides pip's exit code, so the stamp tells it.
define install
	@echo "Installing $(2). This is done once, and takes a few minutes."
	@rm -f $@
	@{ $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt \
		--editable "$(1)" && touch $@; } | sed -n \
		-e 's/^Collecting \([A-Za-z0-9._-]*\).*/  fetching \1/p' \
		-e 's/^Installing collected packages.*/  unpacking them all, which is the longest step/p'
	@test -f $@
endef

$(VENV)/.product: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(call install,.,capbench and the libraries that it uses)

$(VENV)/.dev: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(call install,.[dev],capbench and all that its tests use)
	@touch $(VENV)/.product

-include hil/hil.mk hil/circuit/circuit.mk
