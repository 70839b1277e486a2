# Every setting of the pipeline. Edit, then run `dvc repro`. See docs/pipeline.md.

# One entry here is one pretraining stage, and one file in data/backbones/.
# The keys are the arguments of ptlpinn.pretrain (docs/api.md).
regimes:
  # Tuned recipe: these two serve every problem by default.
  smooth:
    recipe: tuned
    layers: [64, 128]
    activations: [sin, sin]
    fourier: 8
    band: 3
    points: 224
    steps: 1500
    learning_rate: 0.01
    seed: 0
    taper: 12
    family: {omega0: [0, 8], zeta: [0, 1.5], frequency: [0, 15], decay: [-30, 30]}
  stiff:
    recipe: tuned
    layers: [64, 96]
    activations: [sin, sin]
    fourier: 0
    gain: 2
    layer: 0.02
    points: 176
    steps: 1500
    learning_rate: 0.01
    seed: 0
    taper: 10
    family: {omega0: [0.3, 2], zeta: [1, 80], frequency: [0, 6], decay: [0, 200]}

  # Paper recipe: the heads are the paper's appendix tables. Amplitudes that a head leaves
  # out are drawn from U(0, 2/m), for m frequencies.
  paper_undamped: &oscillating
    recipe: paper
    layers: [64, 128, 256]
    activations: [sin, sin, linear]
    fourier: 16
    band: 3
    span: 14
    points: 200
    steps: 2000
    learning_rate: 0.003
    seed: 0
    heads:
      - {x0: 1}
      - {x0: 1.5}
      - {x0: 0.5}
      - {x0: 1.2, frequencies: [3], amplitudes: [1]}
      - {x0: 0.5, frequencies: [3], amplitudes: [1]}
      - {x0: 1, frequencies: [6], amplitudes: [1]}
      - {frequencies: [3, 12]}
      - {frequencies: [2, 4, 5]}
      - {frequencies: [2, 3, 4, 5, 6]}
      - {frequencies: [3, 6, 9, 12, 15]}
      - {frequencies: [6, 9, 18, 21]}
      - {frequencies: [3, 6, 9, 12, 15, 18, 21, 24]}
  paper_one_head:
    <<: *oscillating
    heads:
      - {x0: 1}
  paper_underdamped:
    <<: *oscillating
    heads:
      - {zeta: 0.05, x0: 1}
      - {zeta: 0.1, x0: 1}
      - {zeta: 0.2, x0: 1}
      - {zeta: 0.05, x0: 1.2, frequencies: [3], amplitudes: [1]}
      - {zeta: 0.1, x0: 0.5, frequencies: [3], amplitudes: [-0.25]}
      - {zeta: 0.1, x0: 1, frequencies: [6], amplitudes: [1]}
      - {zeta: 0.5, frequencies: [3, 12], amplitudes: [-0.5, -0.5]}
      - {zeta: 0.05, frequencies: [2, 4, 5]}
      - {zeta: 0.2, frequencies: [2, 3, 4, 5, 6]}
      - {zeta: 0.4, frequencies: [3, 6, 9, 12, 15]}
      - {zeta: 0.1, frequencies: [6, 9, 18, 21]}
      - {zeta: 0.05, frequencies: [3, 6, 9, 12, 15, 18, 21, 24]}
  paper_overdamped: &decaying
    recipe: paper
    layers: [64, 128, 256]
    activations: [sin, tanh, tanh]
    fourier: 0
    gain: 5
    points: 200
    steps: 2000
    learning_rate: 0.003
    seed: 0
    heads:
      - {zeta: 5, mu: [0, 0, 0, 0], x0: 2, frequencies: [1]}
      - {zeta: 10, mu: [0, 0, 0, 0], x0: 1, frequencies: [1]}
      - {zeta: 20, mu: [0, 0, 0, 0], x0: 1, frequencies: [1]}
      - {zeta: 30, mu: [0, 0, 0, 0], x0: 2, frequencies: [1]}
      - {zeta: 40, mu: [0, 0, 0, 0], x0: 2, frequencies: [1]}
      - {zeta: 50, mu: [0, 0, 0, 0], x0: 1, frequencies: [1]}
      - {zeta: 60, mu: [0, 0, 0, 0], x0: 1, frequencies: [1]}
      - {zeta: 5, mu: [1, 0, 0, 1], x0: 0, frequencies: [1]}
      - {zeta: 30, mu: [3, 0, 0, 3], x0: 0, frequencies: [1]}
      - {zeta: 60, mu: [3, 0, 0, 3], x0: 0, frequencies: [1]}
      - {zeta: 10, mu: [3, 2, 1, 3], x0: 1.5, frequencies: [1]}
      - {zeta: 30, mu: [3, 1, 2, 3], x0: 1, frequencies: [1]}
      - {zeta: 20, mu: [3, 1, 2, 3], x0: 1, frequencies: [1]}
      - {zeta: 40, mu: [3, 0, 0, 3], x0: 2, frequencies: [3]}
      - {zeta: 20, mu: [3, 0, 0, 3], x0: 1, frequencies: [5]}
  paper_kpp: &field
    recipe: paper
    equation: heat
    layers: [48, 48, 350]
    activations: [tanh, tanh, tanh]
    fourier: 0
    span: 5
    points: 15
    steps: 1000
    learning_rate: 0.003
    loss_weights: [1, 5]
    seed: 0
    heads:
      - {diffusion: 0.1, amplitude: 1}
      - {diffusion: 0.05, amplitude: 1}
      - {diffusion: 0.01, amplitude: 1}
      - {diffusion: 0.1, logistic: 1}
      - {diffusion: 0.05, logistic: 1}
      - {diffusion: 0.01, logistic: 1}
      - {diffusion: 0.5, mode: 1, rate: 1}
      - {diffusion: 0.1, mode: 2, rate: 2}
      - {diffusion: 0.05, mode: 1, rate: 2}
  paper_wave:
    <<: *field
    equation: wave
    heads:
      - {speed: 1, amplitude: 1}
      - {speed: 0.8, amplitude: 1}
      - {speed: 1.2, amplitude: 1}
      - {speed: 1, logistic: 1}
      - {speed: 0.8, logistic: 1}
      - {speed: 1.2, logistic: 1}
      - {speed: 1, mode: 1, rate: 1}
      - {speed: 0.8, mode: 2, rate: 2}
      - {speed: 1.2, mode: 2, rate: 1}
