# The site. Build it with `make site`, which applies nbdev's directives and writes the reference
# pages before it renders. Keep to options that Quarto and smalldocs both read; only the smalldocs
# build is tested.
project:
  type: website
  output-dir: _site
  render:
    - nbs/**/*.ipynb
    - nbs/**/*.qmd

website:
  title: nccbook
  description: Weighted analysis of nested case-control and case-cohort studies
  page-navigation: true
  search: true
  navbar:
    logo-href: nbs/index.ipynb
    search: true
    left:
      - text: Reference
        href: nbs/reference/index.qmd
  sidebar:
    style: floating
    collapse-level: 1
    # The order of the book. Every notebook is listed once, or the build stops.
    contents:
      - text: Home
        href: nbs/index.ipynb
      - section: Course
        contents:
          - nbs/course/01_why_sample.ipynb
          - nbs/course/02_controls.ipynb
          - nbs/course/03_weights.ipynb
          - nbs/course/04_variables.ipynb
          - nbs/course/05_risks.ipynb
          - nbs/course/06_uncertainty.ipynb
          - nbs/course/07_accuracy.ipynb
          - nbs/course/08_whole_cohort.ipynb
          - nbs/course/09_repeated.ipynb
          - nbs/course/10_paper.ipynb
      - section: Guides
        contents:
          - nbs/guide/mistakes.ipynb
          - nbs/guide/existing_study.ipynb
          - nbs/guide/untidy_study.ipynb
          - nbs/guide/which_weights.ipynb
          - nbs/guide/added_value.ipynb
          - nbs/guide/many_markers.ipynb
          - nbs/guide/plate_effects.ipynb
          - nbs/guide/planning.ipynb
          - nbs/guide/paper.ipynb
          - nbs/guide/other_software.ipynb
          - nbs/guide/assumptions.ipynb
          - nbs/guide/extending.ipynb
      - section: Methods
        contents:
          - section: Data
            contents:
              - nbs/data/cohort.ipynb
              - nbs/data/datasets.ipynb
              - nbs/data/assays.ipynb
              - nbs/files/read_table.ipynb
              - nbs/files/read_assays.ipynb
              - nbs/data/formula.ipynb
              - nbs/data/transforms.ipynb
          - section: Design
            contents:
              - nbs/design/matching.ipynb
              - nbs/design/risk_sets.ipynb
              - nbs/design/draw.ipynb
              - nbs/design/counter_matching.ipynb
              - nbs/design/declare.ipynb
              - nbs/design/audit.ipynb
              - nbs/design/case_cohort.ipynb
              - nbs/design/read_study.ipynb
              - nbs/design/saving.ipynb
              - nbs/design/plates.ipynb
          - section: Weights
            contents:
              - nbs/weights/base.ipynb
              - nbs/weights/km.ipynb
              - nbs/weights/gam.ipynb
              - nbs/weights/kernel.ipynb
              - nbs/weights/local_average.ipynb
              - nbs/weights/case_cohort.ipynb
              - nbs/weights/known.ipynb
              - nbs/weights/derived.ipynb
              - nbs/models/raking.ipynb
              - nbs/weights/censoring.ipynb
              - nbs/weights/dropout.ipynb
              - nbs/weights/check.ipynb
              - nbs/weights/diagnostics.ipynb
              - nbs/weights/side_by_side.ipynb
              - nbs/weights/choosing.ipynb
              - nbs/dag/dag.ipynb
          - section: Inference
            contents:
              - nbs/inference/standard_errors.ipynb
              - nbs/weights/pools.ipynb
              - nbs/inference/estimates.ipynb
              - nbs/inference/custom.ipynb
              - nbs/inference/comparison.ipynb
              - nbs/inference/wald.ipynb
              - nbs/inference/combining.ipynb
              - nbs/inference/pooling.ipynb
              - nbs/inference/multiplicity.ipynb
          - section: Models
            contents:
              - nbs/models/cox.ipynb
              - nbs/models/absolute_risk.ipynb
              - nbs/models/proportional_hazards.ipynb
              - nbs/models/influence.ipynb
              - nbs/models/risk_glm.ipynb
              - nbs/models/clogit.ipynb
              - nbs/models/members.ipynb
              - nbs/models/langholz_borgan.ipynb
              - nbs/models/prentice.ipynb
              - nbs/models/effects.ipynb
              - nbs/models/subgroups.ipynb
              - nbs/models/standardized.ipynb
              - nbs/models/kaplan_meier.ipynb
              - nbs/models/cumulative_incidence.ipynb
              - nbs/models/fine_gray.ipynb
              - nbs/models/linear.ipynb
              - nbs/models/correlations.ipynb
              - nbs/models/scan.ipynb
              - nbs/models/volcano.ipynb
              - nbs/models/penalized_cox.ipynb
              - nbs/models/from_lifelines.ipynb
              - nbs/models/saved_model.ipynb
          - section: Evaluation
            contents:
              - nbs/evaluation/accuracy.ipynb
              - nbs/evaluation/roc.ipynb
              - nbs/evaluation/model_based.ipynb
              - nbs/evaluation/calibration.ipynb
              - nbs/evaluation/net_benefit.ipynb
              - nbs/evaluation/reclassification.ipynb
              - nbs/evaluation/concordance.ipynb
              - nbs/evaluation/folds.ipynb
              - nbs/evaluation/validation.ipynb
              - nbs/evaluation/scoring.ipynb
          - section: Repeated measurements
            contents:
              - nbs/longitudinal/visits.ipynb
              - nbs/longitudinal/history.ipynb
              - nbs/longitudinal/trajectories.ipynb
              - nbs/longitudinal/time_varying_cox.ipynb
              - nbs/longitudinal/dynamic_risk.ipynb
              - nbs/longitudinal/dynamic_accuracy.ipynb
              - nbs/longitudinal/visit_weights.ipynb
          - section: Reporting
            contents:
              - nbs/reporting/baseline.ipynb
              - nbs/reporting/report.ipynb
              - nbs/reporting/export.ipynb
          - section: Simulation
            contents:
              - nbs/simulation/simulate.ipynb
              - nbs/simulation/epic.ipynb
              - nbs/simulation/monte_carlo.ipynb
              - nbs/simulation/performance.ipynb
              - nbs/simulation/marker.ipynb
              - nbs/simulation/compare_designs.ipynb
      - section: The four papers
        contents:
          - nbs/papers/zhou.ipynb
          - nbs/papers/cai_zheng.ipynb
          - nbs/papers/lopez.ipynb
          - nbs/papers/maziarz.ipynb
      - section: Evidence
        contents:
          - nbs/evidence/validity.ipynb
          - nbs/evidence/real_cohorts.ipynb
          - nbs/evidence/raking.ipynb
          - nbs/evidence/checks.ipynb
          - nbs/evidence/speed.ipynb
      - section: Reference
        contents:
          - nbs/glossary.ipynb
          - nbs/references.ipynb
          - nbs/reference/index.qmd
      - section: Appendix of plumbing
        contents:
          - section: Numerical
            contents:
              - nbs/solvers/arrays.ipynb
              - nbs/solvers/exponential.ipynb
              - nbs/solvers/timeline.ipynb
              - nbs/solvers/windows.ipynb
              - nbs/solvers/boxes.ipynb
              - nbs/solvers/product_limit.ipynb
              - nbs/solvers/newton.ipynb
              - nbs/solvers/fitting.ipynb
              - nbs/solvers/glm.ipynb
              - nbs/solvers/splines.ipynb
              - nbs/solvers/smoothing.ipynb
              - nbs/solvers/nearby.ipynb
              - nbs/solvers/kernel_sums.ipynb
              - nbs/solvers/cox.ipynb
              - nbs/solvers/subdistribution.ipynb
              - nbs/solvers/conditional.ipynb
              - nbs/solvers/markers.ipynb
              - nbs/solvers/elastic_net.ipynb
              - nbs/solvers/penalty.ipynb
              - nbs/solvers/marker_sums.ipynb
              - nbs/solvers/incidence.ipynb
              - nbs/solvers/moments.ipynb
              - nbs/solvers/quadrature.ipynb
              - nbs/solvers/ranking.ipynb
              - nbs/weights/multipliers.ipynb
              - nbs/weights/population.ipynb
              - nbs/weights/weighting.ipynb
              - nbs/weights/conditions.ipynb
              - nbs/weights/gaps.ipynb
              - nbs/weights/losses.ipynb
              - nbs/weights/uncensored.ipynb
              - nbs/weights/followed.ipynb
              - nbs/weights/raked.ipynb
              - nbs/models/auxiliaries.ipynb
              - nbs/solvers/tilting.ipynb
              - nbs/weights/predictors.ipynb
              - nbs/weights/sampling_model.ipynb
              - nbs/weights/additive.ipynb
              - nbs/inference/parallel.ipynb
          - section: Tables and files
            contents:
              - nbs/data/columns.ipynb
              - nbs/data/captured.ipynb
              - nbs/data/coding.ipynb
              - nbs/data/evaluator.ipynb
              - nbs/data/model_matrix.ipynb
              - nbs/data/expressions.ipynb
              - nbs/data/translation.ipynb
              - nbs/data/panel.ipynb
              - nbs/data/ids.ipynb
              - nbs/data/follow_up.ipynb
              - nbs/data/clock.ipynb
              - nbs/data/store.ipynb
              - nbs/data/levels.ipynb
              - nbs/data/future.ipynb
              - nbs/files/cells.ipynb
              - nbs/files/dates.ipynb
              - nbs/files/delimited.ipynb
              - nbs/files/encoding.ipynb
              - nbs/files/hints.ipynb
              - nbs/files/layout.ipynb
              - nbs/files/numbers.ipynb
              - nbs/files/packages.ipynb
              - nbs/files/parquet.ipynb
              - nbs/files/r_files.ipynb
              - nbs/files/sources.ipynb
              - nbs/files/unpacking.ipynb
              - nbs/files/workbooks.ipynb
              - nbs/reporting/printing.ipynb
              - nbs/reporting/exhibit.ipynb
              - nbs/reporting/office.ipynb
              - nbs/reporting/markup.ipynb
              - nbs/files/assay_names.ipynb
              - nbs/files/readings.ipynb
              - nbs/files/assay_layouts.ipynb
              - nbs/files/assay_makers.ipynb
              - nbs/files/assay_wide.ipynb
              - nbs/files/assay_long.ipynb
              - nbs/files/assay_blocks.ipynb
              - nbs/files/assay_rules.ipynb
              - nbs/files/assay_frame.ipynb
          - section: The rest
            contents:
              - nbs/design/study.ipynb
              - nbs/design/ncc.ipynb
              - nbs/design/counter_levels.ipynb
              - nbs/design/layouts.ipynb
              - nbs/design/study_file.ipynb
              - nbs/design/changes.ipynb
              - nbs/models/regression.ipynb
              - nbs/models/fitted.ipynb
              - nbs/models/contrasts.ipynb
              - nbs/models/model_fit.ipynb
              - nbs/models/hazard.ipynb
              - nbs/models/penalized_hazard.ipynb
              - nbs/models/model_writing.ipynb
              - nbs/models/model_file.ipynb
              - nbs/models/event_curves.ipynb
              - nbs/models/lifelines_fitter.ipynb
              - nbs/models/matched_sets.ipynb
              - nbs/models/marker_fits.ipynb
              - nbs/longitudinal/weighted_visits.ipynb
              - nbs/longitudinal/landmarks.ipynb
              - nbs/longitudinal/visit_models.ipynb
              - nbs/inference/curves.ipynb
              - nbs/inference/uncertainty.ipynb
              - nbs/inference/linear_maps.ipynb
              - nbs/inference/tested.ipynb
              - nbs/inference/units.ipynb
              - nbs/inference/display.ipynb
              - nbs/weights/balance.ipynb
              - nbs/weights/findings.ipynb
              - nbs/dag/dagitty.ipynb
              - nbs/dag/separation.ipynb
              - nbs/dag/advice.ipynb
              - nbs/dag/drawing.ipynb
              - nbs/simulation/synthetic.ipynb
              - nbs/simulation/repeats.ipynb
              - nbs/simulation/result.ipynb
              - nbs/simulation/candidates.ipynb
              - nbs/errors.ipynb
              - nbs/objects.ipynb
              - nbs/aliases.ipynb
              - nbs/plotting.ipynb
              - nbs/book.ipynb
              - nbs/namespace.ipynb

format:
  html:
    theme: default
    css: site.css
    toc: true

smalldocs:
  linkify: true
