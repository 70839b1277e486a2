# Each stage is papermill running one notebook of notebooks/source/. See docs/pipeline.md.
# Stages that train or measure do not depend on how figures are drawn.
stages:
  check_params:
    cmd: python -m study.pipeline.params
    deps: [params.yaml]

  pretrain:
    foreach: ${regimes}
    do:
      cmd: python -m study.pipeline.stage pretrain "${key}"
      params: ["regimes.${key}"]
      deps: [notebooks/source/pretrain.ipynb, &network ptlpinn/network, &checks ptlpinn/checks.py,
             study/paper/fits.py]
      outs:
        # Git holds every output, and a stage that fails leaves the old ones in place.
        - data/backbones/${key}.npz: &kept {cache: false, persist: true}
        - data/results/pretrain/${key}.json: *kept
        - notebooks/runs/pretrain_${key}.ipynb: *kept

  # Part one: the paper. These depend on the core of the package, and never on its engine.

  vary_pretraining:
    cmd: python -m study.pipeline.stage seeds
    params: [seeds]
    # Backbones are listed one by one, so that adding a regime reruns nothing else.
    deps: [notebooks/source/seeds.ipynb,
           &init ptlpinn/__init__.py, &process ptlpinn/process.py, *checks,
           &problems ptlpinn/problems, *network, &paper ptlpinn/paper,
           &cases study/paper, &references study/references, &pipeline study/pipeline,
           &undamped data/backbones/paper_undamped.npz, &under data/backbones/paper_underdamped.npz,
           &over data/backbones/paper_overdamped.npz, &kpp data/backbones/paper_kpp.npz,
           &wave data/backbones/paper_wave.npz, &set_a data/backbones/paper_undamped_set_a.npz,
           &one_head data/backbones/paper_one_head.npz,
           &set_c data/backbones/paper_underdamped_set_c.npz]
    outs:
      - notebooks/runs/seeds.ipynb: *kept
      - data/results/seeds: *kept

  fit_by_adam:
    cmd: python -m study.pipeline.stage transfer
    params: [transfer]
    deps: [notebooks/source/transfer.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           *undamped, *under, *over, *kpp, *wave]
    outs:
      - notebooks/runs/transfer.ipynb: *kept
      - data/results/transfer.csv: *kept

  time_solves:
    cmd: python -m study.pipeline.stage timing
    params: [timing, tables]  # it times the order and tolerance of the tables
    deps: [notebooks/source/timing.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           *undamped, *under, *over, *kpp, *wave]
    outs:
      - notebooks/runs/timing.ipynb: *kept
      - data/results/timing: *kept

  tour_method:
    cmd: python -m study.pipeline.stage 01_tour
    params: [tour]
    deps: [notebooks/source/01_tour.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           &figures study/figures, *under]
    outs:
      - notebooks/01_tour.ipynb: *kept
      - data/results/tour: *kept
      - figures/tour: *kept

  teach_pretraining:
    cmd: python -m study.pipeline.stage 02_training
    deps: [notebooks/source/02_training.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           *figures, *undamped, *under, *over, *kpp, *wave,
           &undamped_run data/results/pretrain/paper_undamped.json,
           &under_run data/results/pretrain/paper_underdamped.json,
           &over_run data/results/pretrain/paper_overdamped.json,
           &kpp_run data/results/pretrain/paper_kpp.json,
           &wave_run data/results/pretrain/paper_wave.json]
    outs:
      - notebooks/02_training.ipynb: *kept
      - data/results/training: *kept

  solve_odes:
    cmd: python -m study.pipeline.stage 03_odes
    params: [odes]
    deps: [notebooks/source/03_odes.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           *figures, *undamped, *under, *over, data/paper]
    outs:
      - notebooks/03_odes.ipynb: *kept
      - data/results/odes: *kept
      - figures/odes: *kept

  solve_pdes:
    cmd: python -m study.pipeline.stage 04_pdes
    params: [pdes]
    deps: [notebooks/source/04_pdes.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           *figures, *kpp, *wave, data/paper]
    outs:
      - notebooks/04_pdes.ipynb: *kept
      - data/results/pdes: *kept
      - figures/pdes: *kept

  show_resonance:
    cmd: python -m study.pipeline.stage 05_resonance
    params: [resonance]
    deps: [notebooks/source/05_resonance.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           *figures, *undamped, *under]
    outs:
      - notebooks/05_resonance.ipynb: *kept
      - data/results/resonance: *kept
      - figures/resonance: *kept

  compare_models:
    cmd: python -m study.pipeline.stage 06_pretraining
    params: [pretraining]
    deps: [notebooks/source/06_pretraining.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           *figures, *undamped, *over, *set_a, *one_head, *set_c, data/results/seeds]
    outs:
      - notebooks/06_pretraining.ipynb: *kept
      - data/results/pretraining: *kept
      - figures/pretraining: *kept

  run_authors_networks:
    cmd: python -m study.pipeline.stage authors
    frozen: true  # it needs a download: see docs/pipeline.md
    deps: [notebooks/source/authors.ipynb, notebooks/source/06_pretraining.ipynb,
           notebooks/source/05_resonance.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           *figures, *under, data/paper]
    outs:
      - notebooks/runs/authors.ipynb: *kept
      - data/results/authors: *kept
      - figures/authors: *kept

  write_tables:
    cmd: python -m study.pipeline.stage 07_tables
    params: [tables]
    deps: [notebooks/source/07_tables.ipynb,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           *figures, *undamped, *under, *over, *kpp, *wave, data/paper, data/results/timing,
           data/results/transfer.csv, *undamped_run, *under_run, *over_run, *kpp_run, *wave_run]
    outs:
      - notebooks/07_tables.ipynb: *kept
      - data/results/tables: *kept
      - figures/tables: *kept

  judge_claims:
    cmd: python -m study.pipeline.stage 08_verdicts
    deps: [notebooks/source/08_verdicts.ipynb, notebooks/source/reproduction.md,
           *init, *process, *checks, *problems, *network, *paper, *cases, *references, *pipeline,
           study/verdicts, *undamped, *under, *over, *kpp, *wave, data/paper, data/results/seeds,
           data/results/authors, data/results/timing, data/results/tables, data/results/pdes,
           *undamped_run, *under_run, *over_run, *kpp_run, *wave_run]
    outs:
      - notebooks/08_verdicts.ipynb: *kept
      - docs/reproduction.md: *kept
      - data/results/verdicts: *kept

  # Part two: beyond the paper. These depend on the whole package.

  time_tuned_solves:
    cmd: python -m study.pipeline.stage timing_tuned
    deps: [notebooks/source/timing_tuned.ipynb, ptlpinn,
           *cases, *references, *pipeline, &experiments study/experiments, &benchmarks study/benchmarks,
           &smooth data/backbones/smooth.npz, &stiff data/backbones/stiff.npz,
           *undamped, *under, *over, *kpp, *wave, data/results/timing]
    outs:
      - notebooks/runs/timing_tuned.ipynb: *kept
      - data/results/timing_tuned: *kept

  race_contenders:
    cmd: python -m study.pipeline.stage benchmark
    params: [benchmark]
    deps: [notebooks/source/benchmark.ipynb, ptlpinn,
           *cases, *references, *pipeline, *experiments, *benchmarks, *smooth, *stiff]
    outs:
      - notebooks/runs/benchmark.ipynb: *kept
      - data/results/benchmark: *kept

  race_standard_problems:
    cmd: python -m study.pipeline.stage race
    deps: [notebooks/source/race.ipynb, ptlpinn,
           *cases, *references, *pipeline, *experiments, *benchmarks, *smooth, *stiff]
    outs:
      - notebooks/runs/race.ipynb: *kept
      - data/results/race.csv: *kept

  race_pdes:
    cmd: python -m study.pipeline.stage race_pdes
    deps: [notebooks/source/race_pdes.ipynb, ptlpinn,
           *cases, *references, *pipeline, *experiments, *benchmarks, *smooth, *stiff]
    outs:
      - notebooks/runs/race_pdes.ipynb: *kept
      - data/results/race_pdes.csv: *kept

  race_spans:
    cmd: python -m study.pipeline.stage race_spans
    deps: [notebooks/source/race_spans.ipynb, ptlpinn,
           *cases, *references, *pipeline, *experiments, *benchmarks, *smooth, *stiff]
    outs:
      - notebooks/runs/race_spans.ipynb: *kept
      - data/results/race_spans.csv: *kept

  stress_solver:
    cmd: python -m study.pipeline.stage stress
    params: [stress]
    deps: [notebooks/source/stress.ipynb, ptlpinn,
           *cases, *references, *pipeline, *experiments, *smooth, *stiff]
    outs:
      - notebooks/runs/stress.ipynb: *kept
      - data/results/stress: *kept

  compare_recipes:
    cmd: python -m study.pipeline.stage 09_tuned
    deps: [notebooks/source/09_tuned.ipynb, ptlpinn, study, *smooth, *stiff, *undamped, *under, *over,
           *kpp, *wave, data/results/pretrain, data/results/timing_tuned, data/results/tables,
           data/results/pdes]
    outs:
      - notebooks/09_tuned.ipynb: *kept
      - data/results/tuned: *kept
      - figures/tuned: *kept
    metrics:
      - data/results/headline.json: *kept

  repair_failures:
    cmd: python -m study.pipeline.stage 10_repairs
    params: [repairs]
    deps: [notebooks/source/10_repairs.ipynb, ptlpinn, study, *smooth, *stiff, data/results/stress]
    outs:
      - notebooks/10_repairs.ipynb: *kept
      - data/results/repairs: *kept
      - figures/repairs: *kept
    metrics:
      - data/results/reliability.json: *kept

  solve_own_equation:
    cmd: python -m study.pipeline.stage 11_own_equation
    params: [own_equation]
    deps: [notebooks/source/11_own_equation.ipynb, ptlpinn, study, *smooth, *stiff]
    outs:
      - notebooks/11_own_equation.ipynb: *kept

  solve_any_pde:
    cmd: python -m study.pipeline.stage 12_any_pde
    deps: [notebooks/source/12_any_pde.ipynb, ptlpinn, study, *smooth, *stiff]
    outs:
      - notebooks/12_any_pde.ipynb: *kept
      - figures/any_pde: *kept

  fit_data:
    cmd: python -m study.pipeline.stage 13_fit
    params: [fit]
    deps: [notebooks/source/13_fit.ipynb, ptlpinn, study, *smooth, *stiff]
    outs:
      - notebooks/13_fit.ipynb: *kept
      - data/results/fit.json: *kept

  report_speed:
    cmd: python -m study.pipeline.stage 14_performance
    deps: [notebooks/source/14_performance.ipynb, notebooks/source/performance.md, ptlpinn, study,
           data/paper, data/results/pretrain, data/results/timing_tuned, data/results/benchmark,
           data/results/race.csv, data/results/race_pdes.csv, data/results/race_spans.csv,
           data/results/fit.json]
    outs:
      - notebooks/14_performance.ipynb: *kept
      - docs/performance.md: *kept
      - figures/performance: *kept

  teach_multiple_scales:
    cmd: python -m study.pipeline.stage 15_multiple_scales
    deps: [notebooks/source/15_multiple_scales.ipynb, ptlpinn, study, *smooth, *stiff, *undamped]
    outs:
      - notebooks/15_multiple_scales.ipynb: *kept
      - figures/multiple_scales: *kept
