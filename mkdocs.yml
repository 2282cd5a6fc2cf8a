site_name: deportfolio
site_description: Differential evolution that picks and tunes its own variant
site_dir: build/site
use_directory_urls: false  # so that the pages also work when opened as files
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
extra_css: [site.css]

nav:
  - Home: index.md
  - Tasks:
      - fit-a-model.md
      - drive-a-simulator.md
      - compare-a-variant.md
  - Guides:
      - from-scipy.md
      - solving.md
      - hard-problems.md
      - slow-objectives.md
      - ask-and-tell.md
      - watching-a-run.md
      - tuning.md
      - benchmarking.md
      - clusters.md
      - plugins.md
      - local-searches.md
  - Reference:
      - glossary.md
      - api.md
      - search.md
      - variants.md
      - operators.md
      - suites.md
      - generated-problems.md
      - formats.md
      - architecture.md
  - Measurements:
      - comparison.md
      - selection.md
      - speed.md
      - reproduction.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
