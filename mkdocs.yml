site_name: ncvrs
site_description: Certified MCP, SCAD and lasso regression paths
copyright: The ncvrs developers. MIT or Apache-2.0.
site_dir: build/site
strict: true
# So that links work when the pages are opened as files.
use_directory_urls: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Getting started: index.md
  - Worked examples:
      - A clinical table: clinical.md
      - Numbers to publish: publishing.md
      - Expression data: expression.md
      - A survival study: survival.md
      - A polygenic score: genetics.md
      - A scikit-learn pipeline: scikit-learn.md
      - Rust: crate.md
  - Reference:
      - Which family?: families.md
      - Choosing penalty, γ and λ: choosing.md
      - Inference: inference.md
      - Inputs and results: inputs.md
      - Gaps, curves and interactions: terms.md
      - Groups: groups.md
      - Classes, outcomes and bounds: outputs.md
      - Large data: large-data.md
      - Saving: saving.md
      - Coming from R: from-r.md
      - Limits and compatibility: limits.md
      - ncvrs: reference/ncvrs.md
      - ncvrs.families: reference/families.md
      - ncvrs.penalties: reference/penalties.md
      - ncvrs.estimators: reference/estimators.md
  - Method:
      - Models and the certificate: models.md
      - Performance: performance.md
      - The paper: paper.md
      - The saved format: format.md
      - Architecture and contributing: architecture.md

theme:
  name: material
  font: false # Web fonts would come from another host.
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site/style.css]
hooks: [docs/site/hooks.py]
exclude_docs: |
  /site/*.py
  __pycache__/
watch: [python/ncvrs]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            # The reference is read from the source, so it needs no compiled extension.
            allow_inspection: false
            extensions: [docs/site/docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 80
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
