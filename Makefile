PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: chromium demo test lint packaging floors compare compare-quick benchmark ipopt studies scarce workers refutation ablation gpu

demo: $(READY)
	$(BIN)/python examples/demo.py

test: $(READY)
	$(BIN)/python -m compileall -q pymoo_hnpf
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	npx --yes @biomejs/biome@2.5.14 check --error-on-warnings

packaging: $(READY)
	bash .ci/check-packaging

floors: $(READY)
	$(BIN)/python .ci/check_floors.py

compare: $(READY)
	$(BIN)/python -m comparisons results page

compare-quick: $(READY)
	$(BIN)/python -m comparisons results speed ipopt refutation --quick

refutation: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m comparisons refutation

ablation: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m comparisons ablation

benchmark: $(READY)
	$(BIN)/pip install --quiet --editable ".[benchmark]"
	$(BIN)/python -m comparisons speed

ipopt: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m comparisons ipopt

studies: $(READY)
	$(BIN)/pip install --quiet --editable ".[benchmark]"
	$(BIN)/python -m comparisons studies gaussian-processes

scarce: $(READY)
	$(BIN)/pip install --quiet --editable ".[benchmark]"
	OMP_NUM_THREADS=1 $(BIN)/python -m comparisons held-out predictions doubts screens model-parts botorch

workers: $(READY)
	$(BIN)/pip install --quiet --editable ".[benchmark]"
	OMP_NUM_THREADS=1 $(BIN)/python -m comparisons workers

# This installs nothing, so that it runs on a machine that has its own build of torch.
gpu:
	$(PYTHON) -m comparisons.gpu

chromium:
	command -v chromium || { $(AS_ROOT) apt-get update -qq && $(AS_ROOT) apt-get install -qq --no-install-recommends chromium; } > /dev/null

# torch comes first and pinned, so that the range in pyproject.toml pulls in no other build.
$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(PIP_FLAGS) torch==2.13.0
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable ".[dev,gradients]"
	touch $@
