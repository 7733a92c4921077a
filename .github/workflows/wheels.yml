# Builds a wheel for each platform and the source distribution, and tries each. It publishes nothing.
name: wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, macos-15-intel, windows-2025]
        command: [build]
        include:
          - { runner: ubuntu-24.04, command: sdist }
    runs-on: ${{ matrix.runner }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: PyO3/maturin-action@v1
        with:
          command: ${{ matrix.command }}
          args: --out dist ${{ matrix.command == 'build' && '--release --locked' || '' }}
          manylinux: auto
      - name: Cross-validate from a clean install
        run: |
          python -m pip install dist/*
          python tests/packages/smoke.py
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.command }}-${{ matrix.runner }}
          path: dist
