# Everything runs in .venv, which is made on first use. Rust, Python and make are all it takes.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: demo test test-python test-rust test-harnesses lint bench bench-large stress fuzz packages docs paper build rust

demo: build
	$(BIN)/python examples/demo.py

test: test-python test-rust

test-python: build
	$(BIN)/pytest -q --numprocesses=2 -m "not harness"

test-harnesses: build
	$(BIN)/pytest -q --numprocesses=2 -m harness

# The later runs need no more compiling. The first of them has the vectors and tiles of AVX-512.
test-rust: rust
	cargo test --features serde
	NCVRS_SIMD=portable512 cargo test --features serde --lib --quiet
	NCVRS_SIMD=avx2 cargo test --features serde --lib --quiet kernels::
	NCVRS_SIMD=scalar cargo test --features serde --lib --quiet kernels::

lint: rust .venv/ready
	cargo fmt --check
	cargo clippy --all-targets --all-features -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy

bench: build
	PYTHONPATH=tests $(BIN)/python benches/accuracy.py
	PYTHONPATH=tests $(BIN)/python benches/choose.py
	PYTHONPATH=tests $(BIN)/python benches/extremes.py
	PYTHONPATH=tests $(BIN)/python benches/resources.py
	PYTHONPATH=tests $(BIN)/python benches/race.py
	PYTHONPATH=tests $(BIN)/python benches/race.py --cv
	PYTHONPATH=tests $(BIN)/python benches/groups.py
	PYTHONPATH=tests $(BIN)/python benches/outputs.py
	PYTHONPATH=tests $(BIN)/python benches/expansion.py
	PYTHONPATH=tests $(BIN)/python benches/families.py --peers
	PYTHONPATH=tests $(BIN)/python benches/family_accuracy.py
	PYTHONPATH=tests $(BIN)/python benches/kinship.py
	PYTHONPATH=tests $(BIN)/python benches/scaling.py
	PYTHONPATH=tests $(BIN)/python benches/memory.py

bench-large: build
	PYTHONPATH=tests $(BIN)/python benches/large.py
	PYTHONPATH=tests $(BIN)/python benches/biobank.py
	PYTHONPATH=tests $(BIN)/python benches/kinship.py large
	PYTHONPATH=tests $(BIN)/python benches/opening.py
	PYTHONPATH=tests $(BIN)/python benches/interrupts.py

stress: build
	PYTHONPATH=tests $(BIN)/python -m stress.paths
	PYTHONPATH=tests $(BIN)/python -m stress.limits
	$(MAKE) fuzz

fuzz: build
	PYTHONPATH=tests $(BIN)/python -m stress.fuzz

packages: rust .venv/ready
	PYTHON=$(PYTHON) tests/packages/check

docs: .venv/ready
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# DATA is the folder of real data; without it, the studies that need them are skipped.
DATA ?= $(wildcard $(or $(NCVRS_SHARED),../shared)/data)
paper: build
	$(BIN)/python -m paper $(if $(DATA),--data "$(DATA)")

build: rust .venv/ready
	VIRTUAL_ENV=$(abspath .venv) $(BIN)/maturin develop --release --quiet

rust:
	@: $(if $(shell command -v cargo),,$(error ncvrs needs Rust to build: see https://rustup.rs))

.venv/ready: requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements-dev.txt
	touch $@
