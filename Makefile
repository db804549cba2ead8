PYTHON ?= python3
VENV := .venv
BIN := $(abspath $(VENV))/bin
# More processes than two cores can run, because many tests mostly wait for daemons.
PYTEST := $(BIN)/pytest --numprocesses 4 --dist worksteal
LINKED := master worker protocol chaos

.PHONY: demo test test-long test-all test-compose bench lint typetree clean

$(VENV)/.base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(VENV)/.base
	$(BIN)/codedinv demo

test: $(VENV)/.dev
	$(PYTEST) -m 'not long'

test-long: $(VENV)/.dev
	$(PYTEST) -m long

test-all: $(VENV)/.dev
	$(PYTEST)

bench: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks.speed $(CASES) $(if $(MATRICES),--matrices $(MATRICES))

lint: $(VENV)/.dev typetree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd .typetree && $(BIN)/lint-imports ../pyproject.toml --no-cache
	cd .typetree && $(BIN)/mypy --config-file ../pyproject.toml -p codedinv

# mypy and editors cannot follow package-dir, so give them the installed layout as links.
typetree:
	mkdir -p .typetree/codedinv
	find .typetree/codedinv -maxdepth 1 -type l ! -exec test -e {} \; -delete
	for path in codedinv/* $(LINKED); do ln -sfn ../../$$path .typetree/codedinv/$${path##*/}; done

clean:
	rm -rf $(VENV) .typetree build dist *.egg-info

# Needs a container engine, so it is no part of `make test`.
test-compose: $(VENV)/.dev
	$(BIN)/pytest --verbose --exitfirst -rP deploy/compose/test_running_cluster.py
