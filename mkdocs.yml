site_name: bundlekit
site_description: Bundle methods for nonsmooth functions known only through an oracle

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

extra_css: [wide.css]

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
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: { check_paths: true }

exclude_docs: "*.txt"  # they are included in pages

validation:
  omitted_files: warn
  anchors: warn

nav:
  - Getting started: index.md
  - Cookbook:
      - All tasks: cookbook/index.md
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
      - Your own Lagrangian relaxation: cookbook/own-relaxation.md
      - Primal recovery: cookbook/primal-recovery.md
      - A PyPSA network by Benders: cookbook/pypsa.md
      - A Pyomo model by Benders: cookbook/pyomo.md
      - Planning under uncertain demand: cookbook/two-stage.md
      - Stochastic unit commitment: cookbook/stochastic-unit-commitment.md
      - A portfolio with a CVaR constraint: cookbook/cvar-portfolio.md
      - Maximising a Gaussian probability: cookbook/gaussian-probability.md
      - The largest eigenvalue: cookbook/largest-eigenvalue.md
      - Integer variables: cookbook/integers.md
      - An H∞ controller: cookbook/h-infinity.md
      - Running on a cluster: cookbook/cluster.md
      - Resuming after a crash: cookbook/resuming.md
      - Warm starts in branch and bound: cookbook/branch-and-bound.md
      - Pictures of a run: cookbook/pictures.md
      - A new method in an afternoon: cookbook/new-method.md
      - An entropy stabilizer: cookbook/entropy.md
  - Using it:
      - Results and guarantees: results.md
      - Real numbers: numbers.md
      - Known terms: terms.md
      - Choosing a method and a tolerance: choosing.md
      - Long runs: long-runs.md
      - Command line: command-line.md
      - File formats: formats.md
      - Benders decomposition: benders.md
      - Stochastic programs: stochastic.md
      - Lagrangian relaxation: lagrangian.md
      - Recipes and papers: recipes.md
  - Inventing methods:
      - The six components: components.md
      - Writing your own: writing-your-own.md
      - Notation: notation.md
  - Inside:
      - Benchmarks: benchmarks.md
      - Master solvers: masters.md
      - Reproducing the papers: reproduction.md
      - Contributing: contributing.md
  - API reference: api.md
