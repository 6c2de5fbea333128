site_name: lacunar
site_description: Multiple imputation that respects the model you will fit
strict: true
# So that the site also opens straight from the disk.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
  palette:
    primary: blue grey
extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - install.md
      - Tutorial: tutorial.md
      - terms.md
      - warnings.md
  - Guides:
      - By task:
          - guides/reading.md
          - guides/choosing.md
          - guides/tables.md
          - guides/columns.md
          - guides/checking.md
          - guides/fitting.md
          - guides/results.md
          - guides/changing.md
          - guides/sensitivity.md
          - guides/plots.md
          - guides/exporting.md
          - guides/prediction.md
          - guides/new-rows.md
          - guides/throughput.md
          - guides/command-line.md
          - guides/from-r.md
          - guides/simulation.md
      - By design:
          - guides/outcomes.md
          - guides/surveys.md
          - guides/propensity.md
          - guides/trials.md
          - guides/matched.md
          - guides/cohorts.md
          - guides/latent.md
          - guides/events.md
          - guides/scans.md
  - Reference:
      - Imputing: reference/imputing.md
      - Models: reference/models.md
      - Formulas: reference/formulas.md
      - Fits: reference/fits.md
      - Analyses: reference/analyses.md
      - Prediction models: reference/prediction.md
      - Plots and the report: reference/plots.md
      - Files and data sets: reference/files.md
      - scikit-learn: reference/sklearn.md
      - Simulation: reference/simulation.md
      - Errors: reference/errors.md
      - Size limits: reference/limits.md
  - Background:
      - methods.md
      - validation.md
      - performance.md
      - architecture.md
