PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# Python keeps the bytecode of what it imports. Compiling all of every package beforehand would take most of the set-up.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: corpus-bench test test-slow lint types test-docs test-installs test-slurm test-namespaces benchmark fuzz priors clean help

corpus-bench: $(VENV)/.has-bench ## What jirei saves beside other codecs, on CORPUS or a small built-in one
	$(BIN)/jirei bench $(if $(CORPUS),"$(CORPUS)") --out build/bench $(BENCH_FLAGS)

test: $(VENV)/.has-test ## The tests, but for the slow ones
	$(BIN)/pytest -n 2 -m "not slow" $(PYTEST_FLAGS)

test-slow: $(VENV)/.has-test ## Faults of clusters and disks, other processors, and decoding without numba
	$(BIN)/pytest -n 2 -m slow $(PYTEST_FLAGS)

lint: $(VENV)/.has-lint ## ruff on everything, and the contracts between the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache

# mypy does not follow the package-dir mapping, so it is shown a tree of links.
types: $(VENV)/.has-test $(VENV)/.has-lint ## Strict mypy on the source
	mkdir -p build/types/jirei
	for part in codec datasets pipeline; do ln -sfn ../../../$$part build/types/jirei/$$part; done
	cd build/types && $(BIN)/mypy --config-file ../../pyproject.toml -p jirei

PYTHONS ?= python3.11 python3.13
test-docs: ## Every example in the manual
test-installs: ## The last commit, installed in each way on each of PYTHONS
test-slurm: ## A private Slurm and cron. Needs root and Debian's slurmctld, slurmd, slurm-client, munge and cron
test-namespaces: ## A cluster across network namespaces. Needs root and iproute2
test-docs test-installs test-slurm test-namespaces: test-%: $(VENV)/.has-test
	JIREI_TEST_PYTHONS="$(PYTHONS)" $(BIN)/pytest $(shell find tests -name site_$*.py) $(PYTEST_FLAGS)

benchmark: $(VENV)/.has-bench ## One script of tests/benchmarks: NAME=scale ARGS=workers. Without NAME, a list
ifdef NAME
	PYTHONPATH=tests:build/sporco $(BIN)/python tests/benchmarks/$(NAME).py $(ARGS)
else
	@cd tests/benchmarks && for script in *.py; do printf '%-18s %s\n' $${script%.py} "$$(head -1 $$script | tr -d '"')"; done
endif

# sporco is a peer and no dependency, so it is kept out of the environment.
benchmark: $(if $(filter sensing_sporco,$(NAME)),build/sporco)
build/sporco: | $(VENV)/bin/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --no-deps --target $@ sporco pyfftw future filetype

fuzz: $(VENV)/.has-fuzz ## Fuzz the bitstream's parsers for SECONDS
	mkdir -p build/fuzz
	PYTHONPATH=tests $(BIN)/python tests/benchmarks/fuzz_bitstream.py build/fuzz -artifact_prefix=build/ -max_total_time=$(or $(SECONDS),300)

# What is left out has no licence, or is kept for measuring. MODEL is the id and the rounds.
LEAVE_OUT ?= */m13.tif */clic_100a02.png */clic_3140d6.png */dog.png */house.png
MEASURED_JPEGS ?= */android* */iphonecrop2.jpg */iphoneprogressive2.jpg */rocket.jpg */2029.jpg */bicycles_restarts.jpg \
	*/out_of_order_dqt.jpg
prior-fast: MODEL = 16 12
prior-default: MODEL = 17 18
prior-max: MODEL = 18 20
priors: prior-swift prior-fast prior-default prior-max prior-jpeg ## Train the shipped priors on the images in TRAIN and JPEGS
prior-swift: $(VENV)/.has-bench
	$(if $(TRAIN),,$(error name the training images: make priors TRAIN=folder))
	$(BIN)/python -c 'import sys, pathlib, jirei.pipeline.training as t; pathlib.Path(sys.argv[1]).write_bytes(t.train_swift(sys.argv[2], sys.argv[3:]))' \
		codec/swift/weights/19.classes "$(TRAIN)" $(foreach glob,$(LEAVE_OUT),'$(glob)')
prior-jpeg: $(VENV)/.has-bench
	$(if $(and $(TRAIN),$(JPEGS)),,$(error name the training images and JPEG files: make priors TRAIN=folder JPEGS=folder))
	$(BIN)/python -m jirei.pipeline.training.jpeg codec/coefficients/weights "$(TRAIN)/photo" "$(TRAIN)/screen" "$(JPEGS)" \
		--leave-out $(foreach glob,$(LEAVE_OUT) $(MEASURED_JPEGS),'$(glob)')
prior-%: $(VENV)/.has-bench
	$(if $(TRAIN),,$(error name the training images: make priors TRAIN=folder))
	$(BIN)/jirei train "$(TRAIN)" codec/learning/weights/$(word 1,$(MODEL)).prior --profile $* --rounds $(word 2,$(MODEL)) \
		--from-scratch $(foreach glob,$(LEAVE_OUT),--leave-out '$(glob)')

clean: ## Delete the environment and all that was built
	rm -rf build $(VENV)

help: ## This list
	@awk -F':.*## ' '/^[a-z-]+:.*## / { printf "%-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

$(VENV)/bin/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

# uv resolves in seconds what takes pip many minutes. pip stands by for a mirror that only its settings name.
.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml | $(VENV)/bin/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[$*]" || $(BIN)/pip install --editable ".[$*]"
	touch $@
