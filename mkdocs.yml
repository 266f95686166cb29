site_name: Curelib
site_description: Multistate cure models for cancer and transplant registries
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/navigation.py]

theme:
  name: material
  font: false  # the reader's own fonts, so that nothing is loaded from another host
  features: [content.code.copy, navigation.sections, search.highlight]

validation:
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false

# A page that is not listed here is added under "More" by docs/navigation.py.
nav:
  - index.md
  - tutorial.md
  - Using Curelib:
      - model.md
      - data.md
      - draft.md
      - results.md
      - warnings.md
      - python.md
      - from-r.md
  - The service:
      - workspace.md
      - api.md
      - operations.md
      - upgrading.md
  - Methods:
      - methods/cure.md
      - methods/parametric.md
      - methods/regression.md
      - methods/monte-carlo-em.md
      - methods/prediction.md
      - methods/validation.md
      - methods/net-survival.md
      - methods/classical.md
      - methods/weights.md
      - methods/missing-times.md
  - Evidence:
      - simulations.md
      - performance.md
  - Reference:
      - glossary.md
      - reference.md
      - architecture.md
      - reference-extending.md
