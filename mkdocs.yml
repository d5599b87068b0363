site_name: bundlekit
site_description: Bundle methods for nonsmooth functions known only through an oracle

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.tabs, navigation.footer]

extra_css: [style.css]
hooks: [docs/hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            heading_level: 3

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - def_list
  - attr_list
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: { check_paths: true }

# The texts are included in pages.
exclude_docs: |
  *.txt
  *.py
  __pycache__/

validation:
  omitted_files: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/function.md
      - tutorials/model.md
      - tutorials/scenarios.md
      - tutorials/integer-program.md
      - tutorials/method.md
  - Cookbook:
      - Find your task: cookbook/index.md
      - Guides:
          - guides/benders.md
          - guides/stochastic.md
          - guides/lagrangian.md
          - guides/subproblems.md
          - guides/terms.md
          - guides/long-runs.md
          - guides/components.md
      - Oracles:
          - cookbook/which-oracle.md
          - cookbook/checking.md
          - cookbook/jax.md
          - cookbook/cvxpy.md
          - cookbook/scipy.md
          - cookbook/sums.md
          - cookbook/second-oracle.md
          - cookbook/derivative-free.md
          - cookbook/gaussian-probability.md
      - Structure:
          - cookbook/sparse-classifier.md
          - cookbook/multiclass.md
          - cookbook/smooth-prices.md
          - cookbook/largest-eigenvalue.md
          - cookbook/difference.md
          - cookbook/cvar-portfolio.md
          - cookbook/integers.md
          - cookbook/h-infinity.md
      - Decomposition:
          - cookbook/pypsa.md
          - cookbook/pyomo.md
          - cookbook/nonlinear-block.md
          - cookbook/two-stage.md
          - cookbook/stochastic-unit-commitment.md
          - cookbook/own-relaxation.md
          - cookbook/primal-recovery.md
          - cookbook/cutting-stock.md
      - Running it:
          - cookbook/cluster.md
          - cookbook/resuming.md
          - cookbook/branch-and-bound.md
          - cookbook/relax-and-cut.md
          - cookbook/pictures.md
      - Methods:
          - cookbook/new-method.md
          - cookbook/entropy.md
  - Explanations:
      - explanations/bundle-methods.md
      - explanations/guarantees.md
      - explanations/default-method.md
      - explanations/decomposition.md
      - explanations/checks.md
      - explanations/limits.md
  - Reference:
      - reference/api.md
      - reference/components.md
      - reference/recipes.md
      - reference/command-line.md
      - reference/formats.md
      - reference/benchmarks.md
      - reference/glossary.md
      - reference/bibliography.md
      - Changelog: reference/changelog.md
      - reference/contributing.md
