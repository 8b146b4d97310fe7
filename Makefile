PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# The test workers already fill the cores.
PYTEST := MPLBACKEND=Agg OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

.PHONY: demo test test-slow lint bench parity parity-live constraints

demo: $(INSTALLED)
	$(BIN)/python examples/msm_cav.py
	$(BIN)/python examples/stpm_visits.py
	$(BIN)/python examples/nhanes_demo.py
	$(BIN)/python examples/inla_projection.py

test: $(INSTALLED)
	$(PYTEST)

test-slow: $(INSTALLED)
	$(PYTEST) -m slow

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ONLY)

parity: $(INSTALLED)
	MPLBACKEND=Agg $(BIN)/python -m parity.report

parity-live: $(INSTALLED)
	$(BIN)/python -m parity.live $(ONLY)

constraints: $(INSTALLED)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate --no-header \
		pyproject.toml --output-file constraints.txt

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[cluster,dev]"
	touch $@
