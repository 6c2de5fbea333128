PYTHON ?= python3
BIN := .venv/bin
CORE := python/lacunar/_core.abi3.so
RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)

.PHONY: demo test docs examples cross oldest newest haven lint bench scaling validate wheels

demo: $(CORE)
	$(BIN)/lacunar example colon

test: $(CORE)
	cargo test --locked -p lacunar-core
	$(BIN)/pytest -q -n auto --maxprocesses 4

docs: $(CORE)
	$(BIN)/pip install -q --group docs
	$(BIN)/python tools/docstrings.py
	$(BIN)/mkdocs build --strict

# Rewrites the output and the pictures that the manual shows. One page: make examples ARGS=docs/tutorial.md
examples: $(CORE)
	$(BIN)/python tools/examples.py $(ARGS)

# One part: make cross ARGS=arm
cross: | $(BIN)/python
	$(BIN)/pip install -q 'maturin[zig]>=1.9,<2'
	PATH="$(CURDIR)/$(BIN):$$PATH" tools/cross.sh $(ARGS)

# The tests on the lowest version that pyproject.toml allows of each package, in an environment of their own.
oldest: $(CORE)
	$(BIN)/pip install -q --group versions
	$(BIN)/uv venv -q --clear .venv-$@
	$(BIN)/uv pip install -q -p .venv-$@ --resolution lowest-direct -r pyproject.toml --all-extras
	PYTHONPATH="$(CURDIR)/python" .venv-$@/bin/pytest -q -n auto --maxprocesses 4 $(ARGS)

# And on pandas 3, which lifelines does not yet declare that it runs on.
newest: $(CORE)
	$(BIN)/pip install -q --group versions
	$(BIN)/uv venv -q --clear .venv-$@
	echo 'pandas>=3' > .venv-$@/overrides.txt
	$(BIN)/uv pip install -q -p .venv-$@ --overrides .venv-$@/overrides.txt -r pyproject.toml --all-extras
	PYTHONPATH="$(CURDIR)/python" .venv-$@/bin/pytest -q -n auto --maxprocesses 4 $(ARGS)

haven: $(CORE)
	Rscript tests/reference/exports.R $(BIN)/python

lint: $(CORE)
	$(BIN)/pip install -q --group lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings

bench: $(CORE)
	$(BIN)/pip install -q --group bench
	$(BIN)/python benches/plain.py
	$(BIN)/python benches/compare.py
	$(BIN)/python benches/columns.py
	$(BIN)/python benches/new_rows.py
	$(BIN)/python benches/transfer.py
	$(MAKE) scaling
	$(MAKE) validate ARGS=settling

scaling: $(CORE)
	$(BIN)/pytest -q benches --benchmark-columns=median,rounds --benchmark-sort=name
	$(BIN)/python benches/large.py

# Every simulation. One, with its own arguments: make validate ARGS='papers "Seaman 1"'
validate: $(CORE)
	PATH="$(CURDIR)/$(BIN):$$PATH" benches/validate.sh $(ARGS)

# Linking through zig makes a Linux wheel that runs on any distribution with glibc 2.17.
wheels: | $(BIN)/python
	$(BIN)/pip install -q 'maturin[zig]>=1.9,<2'
	PATH="$(CURDIR)/$(BIN):$$PATH" maturin build --release --locked --sdist --zig --out dist \
		$(if $(filter Linux,$(shell uname)),--compatibility manylinux2014)

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q 'pip>=25.1'

$(CORE): pyproject.toml $(RUST) | $(BIN)/python
	$(BIN)/pip install -q -e '.[test]'
	touch $@
