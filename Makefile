PYTHON ?= python3
BIN := .venv/bin
CORE := python/lacunar/_core.abi3.so
RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)
INSTALL := $(BIN)/uv pip install -q -p .venv
WORKERS := -q -n auto --maxprocesses 4 --dist worksteal

# uv compiles no bytecode, so without this each new process would compile pandas and SciPy again.
unexport PYTHONDONTWRITEBYTECODE
# Cargo chooses its own number of jobs, whatever make's is.
export CARGO_MAKEFLAGS :=

.PHONY: demo test test-rust test-python docs examples cross oldest newest haven lint lint-rust lint-python bench scaling validate agreement wheels

demo: $(CORE)
	$(BIN)/lacunar example colon

test:
	$(MAKE) -j2 test-rust test-python

# There are no doctests, and looking for them compiles the core a second time.
# With the whole workspace's features, the macros are compiled once for this and for clippy.
test-rust:
	cargo test -q --locked --workspace --tests

# Each worker has one core, so BLAS's threads would only spin on another's.
test-python: $(CORE)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(WORKERS) -m 'not slow'

docs: $(CORE)
	$(INSTALL) --group docs
	$(BIN)/python tools/docstrings.py
	$(BIN)/mkdocs build --strict

# Rewrites the output and the pictures that the manual shows. One page: make examples ARGS=docs/tutorial.md
examples: $(CORE)
	$(BIN)/python tools/examples.py $(ARGS)

# One part: make cross ARGS=arm
cross: | $(BIN)/uv
	$(INSTALL) 'maturin[zig]>=1.9,<2'
	PATH="$(CURDIR)/$(BIN):$$PATH" tools/cross.sh $(ARGS)

# The tests on the lowest version that pyproject.toml allows of each package, in an environment of their own.
oldest: $(CORE)
	$(BIN)/uv venv -q --clear .venv-$@
	$(BIN)/uv pip install -q -p .venv-$@ --resolution lowest-direct -r pyproject.toml --all-extras
	PYTHONPATH="$(CURDIR)/python" .venv-$@/bin/pytest $(WORKERS) $(ARGS)

# And on pandas 3, which lifelines does not yet declare that it runs on.
newest: $(CORE)
	$(BIN)/uv venv -q --clear .venv-$@
	echo 'pandas>=3' > .venv-$@/overrides.txt
	$(BIN)/uv pip install -q -p .venv-$@ --overrides .venv-$@/overrides.txt -r pyproject.toml --all-extras
	PYTHONPATH="$(CURDIR)/python" .venv-$@/bin/pytest $(WORKERS) $(ARGS)

haven: $(CORE)
	Rscript tests/reference/exports.R $(BIN)/python

lint:
	$(MAKE) -j2 lint-rust lint-python

lint-python: $(CORE)
	$(INSTALL) --group lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-rust:
	cargo fmt --check
	cargo clippy -q --locked --all-targets -- -D warnings

bench: $(CORE)
	$(INSTALL) --group bench
	$(BIN)/python benches/plain.py
	$(BIN)/python benches/compare.py
	$(BIN)/python benches/discrete_time.py
	$(BIN)/python benches/throughput.py
	$(BIN)/python benches/growth.py
	$(BIN)/python benches/new_rows.py
	$(BIN)/python benches/prediction.py speed
	$(BIN)/python benches/transfer.py
	$(BIN)/python benches/weighting.py
	$(MAKE) scaling
	$(MAKE) validate ARGS=settling

scaling: $(CORE)
	$(BIN)/pytest -q benches --benchmark-columns=median,rounds --benchmark-sort=name
	$(BIN)/python benches/large.py

# Every simulation. One, with its own arguments: make validate ARGS='papers "Seaman 1"'
validate: $(CORE)
	PATH="$(CURDIR)/$(BIN):$$PATH" benches/validate.sh $(ARGS)

# Generated tables, models and options, whose pooled fits must agree with those before hiding.
agreement: $(CORE)
	cd tests && OPENBLAS_NUM_THREADS=1 ../$(BIN)/python -m agreement $(ARGS)

# Linking through zig makes a Linux wheel that runs on any distribution with glibc 2.17.
wheels: | $(BIN)/uv
	$(INSTALL) 'maturin[zig]>=1.9,<2'
	PATH="$(CURDIR)/$(BIN):$$PATH" maturin build --release --locked --sdist --zig --out dist \
		$(if $(filter Linux,$(shell uname)),--compatibility manylinux2014)

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/pip install -q uv

# Naming lifelines first gives pip's versions. Otherwise uv takes an old lifelines for the sake of pandas 3.
$(CORE): pyproject.toml $(RUST) | $(BIN)/uv
	$(INSTALL) lifelines -r pyproject.toml --extra test
	$(BIN)/pip install -q --no-deps -e .
	touch $@
