site_name: Slotwise
site_dir: out/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/generate.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - attr_list
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [service, client]
          options:
            docstring_style: null
            filters: ["!^_", "!^model_config$"]
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - integration.md
      - policies.md
      - qos.md
      - flows.md
      - uplink.md
      - why.md
      - recordings.md
      - emulator.md
      - results.md
      - learning.md
      - traces.md
      - tables.md
      - zones.md
      - network.md
      - adapter-ns3.md
      - adapter-c.md
      - adapter-sionna.md
      - adapter-octave.md
      - operations.md
      - dashboard.md
      - deployment.md
  - Reference:
      - api.md
      - nr.md
      - http.md
      - python.md
      - commands.md
      - settings.md
      - store.md
      - glossary.md
      - architecture.md
  - Methods:
      - adaptive.md
      - link-adaptation.md
      - comparisons.md
      - method-kernel.md
      - method-pricing.md
      - method-selection.md
      - studies.md
      - study-pricing.md
      - benchmarks.md
