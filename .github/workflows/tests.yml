# The Rust and Python tests on the three systems, with those of the harnesses.
# Those that need real data are skipped.
name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, macos-15, windows-2025]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      # Not through make, which Windows may lack.
      - name: Install, as a user would
        run: python -m pip install -r requirements-dev.txt .
      - name: Python tests
        run: python -m pytest -q --numprocesses=auto
      - name: Rust tests
        if: ${{ !cancelled() }}
        run: |
          cargo test --locked --features serde
          for set in portable512 avx2 scalar; do
            NCVRS_SIMD=$set cargo test --locked --features serde --lib --quiet
          done
