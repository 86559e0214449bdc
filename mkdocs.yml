site_name: bregman-fne
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [style.css]
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__
validation:
  anchors: warn
markdown_extensions:
  - attr_list
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.superfences
nav:
  - Getting started: index.md
  - The ideas: ideas.md
  - Tutorials:
      - Swap geometries: swapping.md
      - An ℓ1-constrained study: l1_study.md
      - Test an inequality: inequalities.md
      - Train for the worst group: training.md
      - Gallery: gallery.md
      - Recipes: recipes.md
  - Guide:
      - Sets, geometries and methods: choosing.md
      - Penalties and constraints: constraints.md
      - Certificates and statuses: certificates.md
      - JAX and PyTorch: autodiff.md
      - Derivatives of the solution: derivatives.md
      - Studies: studies.md
      - Experiments: experiments.md
      - Your own method: methods.md
      - Your own set or geometry: geometries.md
  - Theory:
      - The paper: paper.md
      - Departures from the paper: departures.md
      - The theorem in any geometry: theorem.md
  - Reference:
      - API: reference.md
      - Performance: performance.md
      - Architecture: architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            docstring_section_style: list
            extensions: [docs/grouped.py]
            merge_init_into_class: true
            filters: ["!^_"]
