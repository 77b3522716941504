PYTHON ?= python3
VENV ?= .venv
# Which wheels to use where no ROS 2 is sourced: kilted or jazzy.
WHEELS ?= kilted
TESTS ?= test
# Tests that run side by side, each in a DDS domain of its own. The nodes' tests mostly wait.
WORKERS ?= 6
TOOLS = compare,ulog,test,dev

ifeq ($(shell $(PYTHON) -c "import rclpy, os; print(os.environ['ROS_DISTRO'] and 'yes')" 2>/dev/null),yes)
VENV_FLAGS = --system-site-packages
INSTALL = $(VENV)/bin/pip install --quiet --editable '.[$(1)]'
else
INSTALL = $(VENV)/bin/pip install --quiet --constraint constraints/$(WHEELS).txt --editable '.[ros,$(1)]'
endif

.PHONY: demo test lint reference

demo: $(VENV)/installed
	$(VENV)/bin/python examples/demo.py

# Dozens of processes import the same modules, so let them share the bytecode.
test: export PYTHONDONTWRITEBYTECODE =
test: $(VENV)/installed-tools
	$(VENV)/bin/python -m pytest --numprocesses $(WORKERS) --maxschedchunk 1 $(TESTS)

lint: $(VENV)/installed-tools
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

reference: $(VENV)/installed
	$(VENV)/bin/python docs/parameters.py > docs/parameters.md

$(VENV)/installed: setup.py constraints/$(WHEELS).txt
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	$(call INSTALL,compare)
	touch $@

$(VENV)/installed-tools: $(VENV)/installed
	$(call INSTALL,$(TOOLS))
	touch $@
