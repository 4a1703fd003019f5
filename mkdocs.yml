site_name: mwinfer
site_description: Design-based standard errors under multiway clustering
strict: true
# So that the built pages open from a folder, without a server.
use_directory_urls: false
exclude_docs: site/*.py

nav:
  - Start:
      - Home: index.md
      - concepts.md
      - tutorial.md
  - How to:
      - designs.md
      - few-clusters.md
      - dependence.md
      - staggered.md
      - shift-share.md
      - tests.md
      - ids.md
      - comparing.md
      - warnings.md
      - diagnostics.md
      - coverage.md
      - effects.md
      - estimators.md
      - subsampling.md
      - large-data.md
      - r.md
      - stata.md
  - Background:
      - methods.md
      - evidence.md
      - replication.md
      - matching.md
      - speed.md
  - Look up:
      - reference.md
      - api.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site/style.css]

hooks: [docs/site/typeset.py]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
