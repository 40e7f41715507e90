site_name: irstream
theme: readthedocs
strict: true
use_directory_urls: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Guides: [check.md, etl.md, groups.md, wide.md, cluster.md]
  - Reference: [inputs.md, formats.md, cli.md, api.md, reliability.md]
  - Measurements: [accuracy.md, speed.md, paper.md]
  - Background: [method.md, architecture.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            docstring_options: {warn_missing_types: false}
