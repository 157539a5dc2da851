site_name: tiledforest
strict: true
exclude_docs: tools/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # so that the pages need no internet
  features: [content.code.copy, navigation.sections]
  palette:
    primary: blue

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]

nav:
  - index.md
  - Tutorial: tutorial.md
  - How to:
      - basins.md
      - known.md
      - correcting.md
      - rasters.md
      - sections.md
      - burning.md
      - maps.md
      - scores.md
      - changes.md
      - other-tools.md
      - scale.md
      - deployment.md
      - companions.md
  - Reference:
      - commands.md
      - options.md
      - api.md
      - inputs.md
      - outputs.md
      - layers.md
  - Explanation:
      - model.md
      - evidence.md
      - architecture.md
      - figures.md
      - contributing.md
