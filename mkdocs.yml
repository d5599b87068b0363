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
  - Learn:
      - How a bundle method works: index.md
      - Getting started: getting-started.md
      - Results and guarantees: results.md
      - Choosing a method and a tolerance: choosing.md
      - Real numbers: numbers.md
  - Solve my model:
      - Find your task: cookbook/index.md
      - Benders decomposition: benders.md
      - Stochastic programs: stochastic.md
      - Lagrangian relaxation: lagrangian.md
      - Subproblems and solvers: subproblems.md
      - Known terms: terms.md
      - Long runs: long-runs.md
      - Examples of oracles:
          - Which oracle do I have?: cookbook/which-oracle.md
          - Checking an oracle: cookbook/checking.md
          - Gradients from JAX: cookbook/jax.md
          - A subproblem in CVXPY: cookbook/cvxpy.md
          - From scipy.optimize.minimize: cookbook/scipy.md
          - Sums: cookbook/sums.md
          - A sparse classifier: cookbook/sparse-classifier.md
          - Smooth prices: cookbook/smooth-prices.md
          - A cheap second oracle: cookbook/second-oracle.md
          - Without derivatives: cookbook/derivative-free.md
      - Examples of decomposition:
          - A PyPSA network by Benders: cookbook/pypsa.md
          - A Pyomo model by Benders: cookbook/pyomo.md
          - A nonlinear block: cookbook/nonlinear-block.md
          - Planning under uncertain demand: cookbook/two-stage.md
          - Stochastic unit commitment: cookbook/stochastic-unit-commitment.md
          - Your own Lagrangian relaxation: cookbook/own-relaxation.md
          - Primal recovery: cookbook/primal-recovery.md
      - Harder problems:
          - A portfolio with a CVaR constraint: cookbook/cvar-portfolio.md
          - Maximising a Gaussian probability: cookbook/gaussian-probability.md
          - The largest eigenvalue: cookbook/largest-eigenvalue.md
          - Integer variables: cookbook/integers.md
          - An H∞ controller: cookbook/h-infinity.md
      - Running it:
          - Running on a cluster: cookbook/cluster.md
          - Resuming after a crash: cookbook/resuming.md
          - Warm starts in branch and bound: cookbook/branch-and-bound.md
          - Relax-and-cut: cookbook/relax-and-cut.md
          - Pictures of a run: cookbook/pictures.md
  - Invent a method:
      - The six components: components.md
      - Writing your own: writing-your-own.md
      - A new method in an afternoon: cookbook/new-method.md
      - An entropy stabilizer: cookbook/entropy.md
      - Recipes:
          - Overview, and the default: recipes.md
          - For exact oracles: recipes/exact.md
          - For inexact oracles and sums: recipes/inexact.md
          - For constraints, integers and nonconvex functions: recipes/harder.md
      - Reproducing the papers: reproduction.md
  - Look up:
      - API reference: api.md
      - Command line: command-line.md
      - File formats: formats.md
      - Glossary: glossary.md
      - Notation: notation.md
      - Bibliography and other codes: bibliography.md
      - Benchmarks: benchmarks.md
      - Master solvers: masters.md
      - Changelog: changelog.md
      - Contributing: contributing.md
