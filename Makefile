# Needs only Python 3.11 or later and make. Paths stay relative, so that they may hold spaces.
PYTHON ?= python3
RUN = . .venv/bin/activate &&
export DVC_NO_ANALYTICS = 1

.PHONY: test reproduce lab

test: .venv/installed
	$(RUN) ruff check . && ruff format --check . && mypy && lint-imports
	$(RUN) python -m pytest

reproduce: .venv/installed
	$(RUN) dvc repro --force

lab: .venv/installed
	$(RUN) jupyter lab notebooks/01_tour.ipynb --notebook-dir .

.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN) python -m pip install --quiet --requirement requirements.lock
	$(RUN) python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
