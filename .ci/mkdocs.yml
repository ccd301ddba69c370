site_name: splice-lhotse
docs_dir: ../docs
site_dir: ../site
exclude_docs: |
  *.py
  tables/
hooks: [../docs/table_pipes.py]
use_directory_urls: false  # so that the site opens from the disk

nav:
  - index.md
  - Using it:
      - pretrained.md
      - recognisers.md
      - which-pipeline.md
      - verdicts.md
      - pairs.md
      - kaldi.md
      - lhotse.md
      - audio.md
      - streaming.md
      - troubleshooting.md
  - Results:
      - sites.md
      - open-speech.md
      - results.md
      - speed.md
  - Reference:
      - methods.md
      - options.md
      - formats.md
      - api.md
  - Extending it:
      - plugins.md
      - pretraining.md
      - architecture.md

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.snippets: {base_path: [docs/tables], check_paths: true}  # relative to the repository's root
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.., ../plugins]
          options:
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
