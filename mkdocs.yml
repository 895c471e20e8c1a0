site_name: adp
site_description: Large Markov decision processes, solved by linear programming
use_directory_urls: false  # So that the site also opens from a folder.
hooks: [docs/pages.py]
exclude_docs: pages.py

theme:
  name: material
  font: false  # No font is fetched from elsewhere.
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # Shared keywords join a job's signature when it is imported.
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true
            docstring_section_style: list
            docstring_options:
              { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
            extensions: [docs/pages.py]
            inherited_members: true
            # Left out: private names, and the methods through which the engine reads a class.
            filters:
              - "!^_"
              - "!^(appendix|attach|cautions|files|file_version|from_data|sections|sentences)$"
              - "!^(to_data|with_seconds|add_note|args|with_traceback)$"

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Overview: index.md
  - glossary.md
  - Markets:
      - tutorial.md
      - files.md
      - platforms.md
      - goals.md
      - schedules.md
      - logs.md
      - fitting.md
      - scenarios.md
      - serving.md
  - Processes and models:
      - processes.md
      - revenue.md
      - own-mdp.md
  - Methods:
      - degrees.md
      - solvers.md
      - studies.md
      - method.md
      - performance.md
  - Reference:
      - reference.md
      - python.md
      - architecture.md
