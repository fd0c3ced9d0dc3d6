site_name: tuneloop
site_description: Closed-loop tuning of superconducting qubits on Qibolab platforms
use_directory_urls: false # so that site/index.html opens from the disk
exclude_docs: /tools/
hooks: [docs/tools/hooks.py]
extra_css: [manual.css]

theme:
  name: material
  font: false # nothing is fetched from a network
  features: [content.code.copy, navigation.footer, navigation.tabs, navigation.top]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              # `objective` documents the keywords that it takes as **kwargs.
              warn_missing_types: false
              warn_unknown_params: false
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-day.md
      - tutorials/first-hour.md
  - How-to:
      - Tune:
          - how-to/tune-qubits.md
          - how-to/drive-and-readout.md
          - how-to/flux.md
          - how-to/two-qubit-gates.md
          - how-to/cross-resonance.md
          - how-to/tomography.md
          - how-to/modeling.md
      - Run a lab:
          - how-to/graphs.md
          - how-to/monitoring.md
          - how-to/resume-and-undo.md
          - how-to/status.md
          - how-to/reports.md
          - how-to/server.md
          - how-to/upgrade.md
      - Use other tools:
          - how-to/fit-files.md
          - how-to/circuits.md
          - how-to/qibocal.md
          - how-to/ask-tell.md
      - Extend:
          - how-to/own-objectives.md
          - how-to/own-protocols.md
          - how-to/add-a-driver.md
          - how-to/racks.md
          - contributing.md
  - Gallery:
      - gallery/protocols.md
      - gallery/objectives.md
  - Explanation:
      - explanation/safety.md
      - explanation/lab-time.md
      - explanation/methods.md
      - explanation/optimizers.md
      - explanation/fits.md
      - explanation/twin.md
      - architecture.md
  - Reference:
      - reference.md
      - reference/glossary.md
      - reference/platforms.md
      - reference/drivers.md
      - reference/studies.md
      - reference/objectives.md
      - reference/optimizers.md
      - reference/protocols.md
      - reference/graphs.md
      - reference/metrics.md
      - reference/twin.md
      - reference/stored-formats.md
      - reference/api.md
  - Benchmarks:
      - benchmarks.md
      - benchmarks/pairs.md
      - benchmarks/fits.md
      - benchmarks/upkeep.md
      - benchmarks/modeling.md
      - benchmarks/twin.md
