PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint clean

demo: $(VENV)/installed
	$(BIN)/safepacket demo

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 $(PYTEST_FLAGS)

# The checkout's folders are the package, so mypy needs a link that bears the package's name.
lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p $(VENV)/typed && ln -sfn ../.. $(VENV)/typed/safepacket
	cd $(VENV)/typed && ../bin/mypy --config-file ../../pyproject.toml \
		$(addprefix -p safepacket.,channel_emulator cli common controller firmware hil plant_node)

clean:
	rm -rf $(VENV) build dist *.egg-info safepacket-demo

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/installed
