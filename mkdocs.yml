site_name: hocjax
strict: true
theme: readthedocs
nav:
  - index.md
  - Tasks: [pricing.md, calibration.md, exotics.md, running.md, risk.md, trades.md, dates.md, quotes.md, extending.md, cli.md, scale.md, jax.md]
  - Look-up: [interface.md, reference.md, limits.md, accuracy.md, speed.md]
  - Inside: [method.md, paper.md, contributing.md]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
