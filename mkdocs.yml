site_name: orth
site_description: Marginal regression for clustered and longitudinal data
site_dir: build/site
use_directory_urls: false
exclude_docs: site/*.py

theme:
  name: material
  font: false  # the site fetches nothing from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
extra_css: [site/style.css]

# With --strict, a page that is missing here, or a link to a missing page or heading, fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Guides:
      - tutorial.md
      - recipes.md
      - choosing.md
      - coming-from.md
      - few-clusters.md
      - crossed.md
      - sparse.md
      - incomplete-data.md
      - contrasts.md
      - ordinal.md
      - large-clusters.md
      - simulation.md
      - scale.md
  - Reference:
      - commands.md
      - init.md
      - config.md
      - formulas.md
      - data-files.md
      - queries.md
      - derived-columns.md
      - output.md
      - warnings.md
      - python.md
      - api.md
      - limits.md
  - Mathematics and evidence:
      - methods.md
      - studies.md
      - real-data.md
      - performance.md
      - bibliography.md
  - Project:
      - release-notes.md
      - architecture.md
      - project/CONTRIBUTING.md
      - project/sample-data.md

hooks: [docs/site/hooks.py]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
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
            extensions: [docs/site/lazy_properties.py]
            docstring_section_style: list
            members_order: source
            show_root_heading: true
            show_source: false
