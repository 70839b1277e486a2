# Each stage is papermill running one notebook of notebooks/source/. See docs/pipeline.md.
stages:
  pretrain:
    foreach: ${regimes}
    do:
      cmd: python -m study.pipeline.stage pretrain ${key}
      params: ["regimes.${key}"]
      deps: [notebooks/source/pretrain.ipynb, ptlpinn/network, study/experiments/fits.py]
      outs:
        # Git holds every output, and a stage that fails leaves the old ones in place.
        - data/backbones/${key}.npz: &kept {cache: false, persist: true}
        - data/results/pretraining/${key}.json: *kept
        - notebooks/runs/pretrain_${key}.ipynb: *kept

  retrain_seeds:
    cmd: python -m study.pipeline.stage seeds
    params: [seeds]
    deps: [
      notebooks/source/seeds.ipynb, ptlpinn/network, ptlpinn/paper, study/experiments/published.py,
      study/experiments/cases.py, study/experiments/controls.py, study/references,
      data/backbones/paper_undamped.npz, data/backbones/paper_underdamped.npz,
      data/backbones/paper_overdamped.npz, data/backbones/paper_one_head.npz,
    ]
    outs:
      - notebooks/runs/seeds.ipynb: *kept
      - data/results/seeds.csv: *kept

  vary_heads:
    cmd: python -m study.pipeline.stage heads
    deps: [
      notebooks/source/heads.ipynb, ptlpinn/network, ptlpinn/paper, study/experiments/published.py,
      data/backbones/paper_undamped.npz,
    ]
    outs:
      - notebooks/runs/heads.ipynb: *kept
      - data/results/heads.csv: *kept

  fit_by_adam:
    cmd: python -m study.pipeline.stage transfer
    params: [transfer]
    deps: [
      notebooks/source/transfer.ipynb, ptlpinn/network,
      study/experiments/cases.py, study/references, study/experiments/transfer.py,
      data/backbones/paper_undamped.npz, data/backbones/paper_underdamped.npz,
      data/backbones/paper_overdamped.npz, data/backbones/paper_kpp.npz,
      data/backbones/paper_wave.npz,
    ]
    outs:
      - notebooks/runs/transfer.ipynb: *kept
      - data/results/transfer.csv: *kept

  time_solves:
    cmd: python -m study.pipeline.stage timing
    params: [timing]
    deps: [
      notebooks/source/timing.ipynb, ptlpinn, study/experiments/published.py,
      study/experiments/cases.py, study/benchmarks/contenders.py, study/references,
      study/benchmarks/timing.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz, data/backbones/paper_undamped.npz,
      data/backbones/paper_underdamped.npz, data/backbones/paper_overdamped.npz,
      data/backbones/paper_kpp.npz, data/backbones/paper_wave.npz,
    ]
    outs:
      - notebooks/runs/timing.ipynb: *kept
      - data/results/times.csv: *kept
      - data/results/times_by_order.csv: *kept
      - data/results/times_by_points.csv: *kept
      - data/results/timing.json: *kept

  race_contenders:
    cmd: python -m study.pipeline.stage benchmark
    params: [benchmark]
    deps: [
      notebooks/source/benchmark.ipynb, ptlpinn,
      study/benchmarks/rows.py, study/experiments/cases.py, study/experiments/challenges.py,
      study/benchmarks/contenders.py, study/experiments/controls.py, study/benchmarks/dormand_prince.py,
      study/references, study/benchmarks/timing.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz,
    ]
    outs:
      - notebooks/runs/benchmark.ipynb: *kept
      - data/results/work_precision.csv: *kept
      - data/results/set_up.csv: *kept
      - data/results/widths.csv: *kept
      - data/results/benchmark.json: *kept

  race_standard_problems:
    cmd: python -m study.pipeline.stage race
    deps: [
      notebooks/source/race.ipynb, ptlpinn, study/benchmarks, study/experiments/ivps.py,
      study/references, data/backbones/smooth.npz, data/backbones/stiff.npz,
    ]
    outs:
      - notebooks/runs/race.ipynb: *kept
      - data/results/race.csv: *kept

  run_authors_networks:
    cmd: python -m study.pipeline.stage authors
    frozen: true  # it needs a download: see docs/pipeline.md
    deps: [
      notebooks/source/authors.ipynb, ptlpinn/paper, study/experiments/published.py,
      study/figures/networks.py,
    ]
    outs:
      - notebooks/runs/authors.ipynb: *kept
      - data/results/authors: *kept
      - figures/authors_fig03.png: *kept
      - figures/authors_fig03.pdf: *kept
      - figures/authors_fig04.png: *kept
      - figures/authors_fig04.pdf: *kept
      - figures/authors_fig05.png: *kept
      - figures/authors_fig05.pdf: *kept
      - figures/authors_fig12.png: *kept
      - figures/authors_fig12.pdf: *kept
      - figures/authors_fig13.png: *kept
      - figures/authors_fig13.pdf: *kept
      - figures/authors_fig14.png: *kept
      - figures/authors_fig14.pdf: *kept

  stress_solver:
    cmd: python -m study.pipeline.stage stress
    params: [stress]
    deps: [
      notebooks/source/stress.ipynb, ptlpinn,
      study/experiments/cases.py, study/experiments/challenges.py, study/references,
      study/experiments/stress.py, study/experiments/traps.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz,
    ]
    outs:
      - notebooks/runs/stress.ipynb: *kept
      - data/results/stress.csv: *kept

  tour_method:
    cmd: python -m study.pipeline.stage 01_tour
    params: [tour]
    deps: [
      notebooks/source/01_tour.ipynb, ptlpinn,
      study/figures/diagram.py, study/references, study/figures/style.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz, data/backbones/paper_underdamped.npz,
    ]
    outs:
      - notebooks/01_tour.ipynb: *kept
      - data/results/fig01.json: *kept
      - figures/fig01_architecture.png: *kept
      - figures/fig01_architecture.pdf: *kept

  solve_odes:
    cmd: python -m study.pipeline.stage 02_odes
    params: [odes]
    deps: [
      notebooks/source/02_odes.ipynb, ptlpinn, study/experiments/published.py,
      study/experiments/cases.py, study/references, study/figures/style.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz, data/backbones/paper_undamped.npz,
      data/backbones/paper_underdamped.npz, data/backbones/paper_overdamped.npz,
      data/paper,
    ]
    outs:
      - notebooks/02_odes.ipynb: *kept
      - data/results/fig02.csv: *kept
      - data/results/fig06.csv: *kept
      - data/results/fig07.csv: *kept
      - figures/fig02_initial_conditions.png: *kept
      - figures/fig02_initial_conditions.pdf: *kept
      - figures/fig06_oscillators.png: *kept
      - figures/fig06_oscillators.pdf: *kept
      - figures/fig07_lotka_volterra.png: *kept
      - figures/fig07_lotka_volterra.pdf: *kept

  compare_models:
    cmd: python -m study.pipeline.stage 03_pretraining
    params: [pretraining, regimes.paper_kpp.heads, regimes.paper_wave.heads]
    deps: [
      notebooks/source/03_pretraining.ipynb, ptlpinn, study/experiments/published.py,
      study/experiments/cases.py, study/experiments/controls.py, study/experiments/fits.py,
      study/references, study/figures/style.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz, data/backbones/paper_undamped.npz,
      data/backbones/paper_underdamped.npz, data/backbones/paper_overdamped.npz,
      data/backbones/paper_one_head.npz,
      data/results/seeds.csv, data/results/heads.csv, study/figures/networks.py,
    ]
    outs:
      - notebooks/03_pretraining.ipynb: *kept
      - data/results/fig03.csv: *kept
      - data/results/fig04.csv: *kept
      - data/results/fig05.csv: *kept
      - data/results/appendix.md: *kept
      - figures/fig03_regimes.png: *kept
      - figures/fig03_regimes.pdf: *kept
      - figures/fig04_frequency.png: *kept
      - figures/fig04_frequency.pdf: *kept
      - figures/fig05_corrections.png: *kept
      - figures/fig05_corrections.pdf: *kept

  solve_pdes:
    cmd: python -m study.pipeline.stage 04_pdes
    params: [pdes]
    deps: [
      notebooks/source/04_pdes.ipynb, ptlpinn,
      study/experiments/cases.py, study/references, study/figures/style.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz, data/backbones/paper_kpp.npz,
      data/backbones/paper_wave.npz,
      data/paper,
    ]
    outs:
      - notebooks/04_pdes.ipynb: *kept
      - data/results/fig08.csv: *kept
      - data/results/fig09.csv: *kept
      - data/results/blow_up.json: *kept
      - figures/fig08_kpp.png: *kept
      - figures/fig08_kpp.pdf: *kept
      - figures/fig09_wave.png: *kept
      - figures/fig09_wave.pdf: *kept

  show_resonance:
    cmd: python -m study.pipeline.stage 05_resonance
    params: [resonance]
    deps: [
      notebooks/source/05_resonance.ipynb, ptlpinn, study/experiments/published.py,
      study/figures/networks.py,
      study/experiments/cases.py, study/references, study/figures/style.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz, data/backbones/paper_undamped.npz,
      data/backbones/paper_underdamped.npz,
    ]
    outs:
      - notebooks/05_resonance.ipynb: *kept
      - data/results/fig12.csv: *kept
      - data/results/fig13.csv: *kept
      - data/results/fig14.csv: *kept
      - figures/fig12_resonance.png: *kept
      - figures/fig12_resonance.pdf: *kept
      - figures/fig13_lindstedt.png: *kept
      - figures/fig13_lindstedt.pdf: *kept
      - figures/fig14_passes.png: *kept
      - figures/fig14_passes.pdf: *kept

  write_tables:
    cmd: python -m study.pipeline.stage 06_tables
    params: [tables]
    deps: [
      notebooks/source/06_tables.ipynb, ptlpinn, study/experiments/published.py,
      study/figures/diagram.py,
      study/experiments/cases.py, study/benchmarks/contenders.py, study/experiments/controls.py,
      study/references, study/figures/style.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz, data/backbones/paper_undamped.npz,
      data/backbones/paper_underdamped.npz, data/backbones/paper_overdamped.npz,
      data/backbones/paper_kpp.npz, data/backbones/paper_wave.npz,
      data/paper, data/results/pretraining/smooth.json, data/results/pretraining/stiff.json,
      data/results/pretraining/paper_undamped.json, data/results/pretraining/paper_underdamped.json,
      data/results/pretraining/paper_overdamped.json, data/results/pretraining/paper_kpp.json,
      data/results/pretraining/paper_wave.json, data/results/times.csv,
      data/results/times_by_order.csv, data/results/timing.json, data/results/transfer.csv,
    ]
    outs:
      - notebooks/06_tables.ipynb: *kept
      - data/results/table1.csv: *kept
      - data/results/table1.md: *kept
      - data/results/table2.csv: *kept
      - data/results/table2.md: *kept
      - data/results/fig10.csv: *kept
      - data/results/fig11.csv: *kept
      - data/results/abstract.csv: *kept
      - figures/abstract.png: *kept
      - figures/abstract.pdf: *kept
      - figures/fig10_order.png: *kept
      - figures/fig10_order.pdf: *kept
      - figures/fig11_points.png: *kept
      - figures/fig11_points.pdf: *kept
    metrics:
      - data/results/headline.json: *kept

  repair_failures:
    cmd: python -m study.pipeline.stage 07_repairs
    params: [repairs]
    deps: [
      notebooks/source/07_repairs.ipynb, ptlpinn,
      study/experiments/cases.py, study/experiments/challenges.py, study/references,
      study/figures/style.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz,
      data/results/stress.csv,
    ]
    outs:
      - notebooks/07_repairs.ipynb: *kept
      - data/results/repairs.csv: *kept
      - data/results/error_map.csv: *kept
      - data/results/challenges.csv: *kept
      - figures/repairs.png: *kept
      - figures/repairs.pdf: *kept
      - figures/error_map.png: *kept
      - figures/error_map.pdf: *kept
      - figures/reliability.png: *kept
      - figures/reliability.pdf: *kept
    metrics:
      - data/results/reliability.json: *kept

  solve_own_equation:
    cmd: python -m study.pipeline.stage 08_own_equation
    params: [own_equation]
    deps: [
      notebooks/source/08_own_equation.ipynb, ptlpinn,
      study/references,
      data/backbones/smooth.npz, data/backbones/stiff.npz,
    ]
    outs:
      - notebooks/08_own_equation.ipynb: *kept

  fit_data:
    cmd: python -m study.pipeline.stage 09_fit
    params: [fit]
    deps: [
      notebooks/source/09_fit.ipynb, ptlpinn,
      study/benchmarks/rows.py, study/references, study/figures/style.py,
      study/benchmarks/timing.py,
      data/backbones/smooth.npz, data/backbones/stiff.npz,
    ]
    outs:
      - notebooks/09_fit.ipynb: *kept
      - data/results/fit.json: *kept

  report_speed:
    cmd: python -m study.pipeline.stage 10_performance
    deps: [
      notebooks/source/10_performance.ipynb, notebooks/source/performance.md,
      study/experiments/cases.py, study/figures/style.py,
      data/results/times.csv, data/results/work_precision.csv, data/results/race.csv,
      data/results/set_up.csv, data/results/widths.csv, data/results/benchmark.json,
      data/results/fit.json, data/results/pretraining/smooth.json,
      data/results/pretraining/stiff.json,
    ]
    outs:
      - notebooks/10_performance.ipynb: *kept
      - docs/performance.md: *kept
      - figures/work_precision_single.png: *kept
      - figures/work_precision_single.pdf: *kept
      - figures/work_precision_batch.png: *kept
      - figures/work_precision_batch.pdf: *kept
      - figures/race.png: *kept
      - figures/race.pdf: *kept
      - figures/widths.png: *kept
      - figures/widths.pdf: *kept

  judge_claims:
    cmd: python -m study.pipeline.stage 11_verdicts
    deps: [
      notebooks/source/11_verdicts.ipynb, notebooks/source/reproduction.md,
      ptlpinn,
      study/experiments/cases.py, study/references,
      data/backbones/smooth.npz, data/backbones/stiff.npz, data/backbones/paper_undamped.npz,
      data/backbones/paper_underdamped.npz, data/backbones/paper_overdamped.npz,
      data/backbones/paper_kpp.npz, data/backbones/paper_wave.npz,
      data/paper, data/results/fig01.json, data/results/fig02.csv, data/results/fig03.csv,
      data/results/fig04.csv, data/results/fig05.csv, data/results/fig06.csv,
      data/results/fig07.csv, data/results/fig08.csv, data/results/fig09.csv,
      data/results/fig10.csv, data/results/fig11.csv, data/results/fig12.csv,
      data/results/fig13.csv, data/results/fig14.csv, data/results/abstract.csv,
      data/results/blow_up.json, data/results/seeds.csv, data/results/table1.csv,
      data/results/table2.csv, data/results/authors, data/results/times_by_points.csv,
      data/results/heads.csv,
    ]
    outs:
      - notebooks/11_verdicts.ipynb: *kept
      - docs/reproduction.md: *kept
      - data/results/verdicts.csv: *kept
