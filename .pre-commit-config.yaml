# The quick part of `make test`, with the versions that pyproject.toml pins. `make fix` mends most findings.
# Turn it on with: make lint && .venv/bin/pre-commit install
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff check and format
        entry: make --silent lint
        language: system
        types_or: [python, toml, markdown]
        pass_filenames: false
      - id: docs-check
        name: docs/variants.md is up to date
        entry: make --silent docs-check
        language: system
        files: ^(deportfolio/|plugins/deportfolio_variants/|docs/(make_)?variants\.)
        pass_filenames: false
