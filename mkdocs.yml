site_name: hocjax
strict: true
theme: readthedocs
nav:
  - index.md
  - Price: [pricing.md, running.md, simulation.md, cli.md]
  - Fit: [quotes.md, calibration.md, exotics.md]
  - Book a trade: [trades.md, dates.md]
  - Run the day's risk: [risk.md]
  - Extend: [extending.md, jax.md, scale.md]
  - Look up: [interface.md, reference.md, limits.md, accuracy.md, speed.md]
  - Change the engine: [method.md, paper.md, contributing.md]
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
