site_name: firmrisk
site_description: Default probabilities and enterprise values with parameter uncertainty
site_dir: build/site
use_directory_urls: false # so that the site opens from a folder, with no server
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]
hooks: [docs/site_hooks.py]

markdown_extensions:
  - tables
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start here:
      - The idea: index.md
      - start.md
      - reports.md
  - Notebooks:
      - A PD from my ledger: notebooks/ledger.ipynb
      - A share under a carbon price: notebooks/carbon.ipynb
      - Is the retrofit worth it?: notebooks/retrofit.ipynb
      - My own priors and sampler: notebooks/own-sampler.ipynb
      - From Merton to a calibrated PD and a grade: notebooks/calibrated-pd.ipynb
      - Default rates by grade: notebooks/default-rates.ipynb
      - The loss of a loan book: notebooks/book.ipynb
      - The yearly recalibration: notebooks/recalibration.ipynb
  - Models:
      - orders.md
      - orders-method.md
      - orders-simulation.md
      - market.md
      - market-method.md
      - seismic.md
      - seismic-measures.md
      - seismic-method.md
      - firm.md
      - default-curve.md
  - Validation and use:
      - evidence.md
      - validation.md
      - recalibration.md
      - default-rates.md
      - portfolio.md
  - Reference:
      - glossary.md
      - study.md
      - files.md
      - api.md
      - reference.md
      - benchmarks.md
      - upgrading.md
      - development.md
