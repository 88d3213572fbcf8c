PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PYTEST := $(BIN)/python -m pytest

# The matrices are small, so threads only take time from the other test process.
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo setup test test-slow lint firmware image bench constraints clean

demo: $(VENV)/.product
	@echo "Running the demo, which takes about a minute."
	$(BIN)/capbench demo

setup: $(VENV)/.dev

test: setup
	@echo "Running the software tests on two cores, which takes about four minutes."
	$(PYTEST) -n 2 -m "not slow"

test-slow: setup
	$(PYTEST) -n 2 -m slow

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
