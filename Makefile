# Needs only Python 3.11 or later and make. Paths stay relative, so that they may hold spaces.
PYTHON ?= python3
RUN = . .venv/bin/activate &&
export DVC_NO_ANALYTICS = 1

.PHONY: test quick lint kernels unit notebooks reproduce lab

# The two halves of the tests run side by side, with one core each.
test: lint kernels
	OMP_NUM_THREADS=1 $(MAKE) --no-print-directory -j 2 unit notebooks

quick: lint unit

lint: .venv/installed
	$(RUN) ruff check . && ruff format --check . && mypy && lint-imports

kernels: .venv/installed
	$(RUN) python -c "from ptlpinn.compiled.kernels import Kernel; [k.compile() for k in Kernel.every]"

unit: .venv/installed
	$(RUN) python -m pytest --ignore tests/test_notebooks.py

notebooks: .venv/installed
	$(RUN) python -m pytest -p no:cacheprovider tests/test_notebooks.py

# This is `dvc repro --force`, but with the networks trained two at a time.
FORCE = dvc --wait-for-lock repro --force --single-item
STAGES = dvc stage list --name-only
reproduce: .venv/installed
	$(RUN) $(FORCE) check_params
	$(RUN) $(STAGES) | grep ^pretrain@ | tr '\n' '\0' | xargs -0 -n 1 -P 2 $(FORCE)
	$(RUN) $(FORCE) $$($(STAGES) | grep -v ^pretrain@)

lab: .venv/installed
	$(RUN) jupyter lab notebooks/01_tour.ipynb --notebook-dir .

.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN) python -m pip install --quiet --requirement requirements.lock
	$(RUN) python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
