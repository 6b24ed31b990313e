PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUBS ?= clients
PROTOC := PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m grpc_tools.protoc -Iproto
PYTEST := $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

# Packages are installed without bytecode, and each of the tests' many processes would compile them.
unexport PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX := $(abspath $(VENV))/bytecode

# A virtual environment that is a symbolic link belongs to someone else: use it as it is.
ifeq ($(shell test -L $(VENV) || echo ours),ours)
RUNTIME := $(VENV)/.installed-runtime
PLOTS := $(VENV)/.installed-plots
DEV := $(VENV)/.installed-dev
endif

.PHONY: help demo test test-slow test-wifi lint format stubs study bench soak kernels dev constraints

help:  ## List these targets. Most take ARGS="..."
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 13

demo: $(RUNTIME)  ## Run a daemon, an emulated mesh and a link failure
	@$(BIN)/jrcasd demo $(ARGS)

test: kernels  ## Run the tests, all but the slow ones
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: kernels  ## Run the slow tests: failures of real processes, and huge inputs
	$(PYTEST) -m slow $(ARGS)

test-wifi: kernels  ## Run both agents on Linux's Wi-Fi stack in QEMU, after installing what it takes
	bash tests/hwsim/install
	$(BIN)/pytest -s tests/hwsim/story.py $(ARGS)

lint: $(DEV)  ## Run ruff, mypy, import-linter and buf, and check that the stubs are current
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && $(MAKE) -s stubs STUBS="$$fresh" && \
		diff -r -x __pycache__ -x __init__.py "$$fresh/jrcas/v1" clients/jrcas/v1
	$(BIN)/mypy

format: $(DEV)  ## Format the code and sort its imports
	$(BIN)/ruff check --select I --fix
	$(BIN)/ruff format

stubs: $(DEV)  ## Generate clients/jrcas/v1 from proto/
	$(PROTOC) --python_out=$(STUBS) --mypy_out=quiet:$(STUBS) proto/jrcas/v1/*.proto
	$(PROTOC) --grpc_python_out=$(STUBS) --mypy_grpc_out=quiet:$(STUBS) \
		proto/jrcas/v1/*_service.proto

study: $(PLOTS)  ## Repeat the paper's study
	$(BIN)/python -m benchmarks.study $(ARGS)

bench: $(PLOTS)  ## Measure quality and speed, and update docs/benchmarks.md
	$(BIN)/python -m benchmarks $(ARGS)

soak: $(RUNTIME)  ## Run 1,000 emulated nodes through random failures
	$(BIN)/python -m benchmarks.soak $(ARGS)

dev: $(DEV)  ## Set up the virtual environment with all the tools

# Once here, so that the tests' many processes do not each compile them.
kernels: $(DEV)
	$(BIN)/python -c 'from jrcasd.planning.warm_up import warm_up; warm_up()'

constraints:  ## Move the pinned versions to the newest releases
	fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && $(PYTHON) -m venv "$$fresh" && \
		"$$fresh/bin/pip" install -q -e '.[dev]' && \
		"$$fresh/bin/pip" freeze --exclude-editable > constraints.txt

$(VENV)/.installed-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --disable-pip-version-check --no-compile -c constraints.txt \
		-e '.$(if $(filter-out runtime,$*),[$*])'
	@touch $@
