PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# Python keeps the bytecode of what it imports. Compiling all of every package beforehand would take most of the set-up.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: report-picture large-image large-stills video-memory sensing-bench sensing-sporco baseline-checks reference-bench reference-alpha corpus-bench test lint types clean

corpus-bench: $(VENV)/.has-bench
	$(BIN)/jirei bench $(if $(CORPUS),"$(CORPUS)") --out build/bench $(BENCH_FLAGS)

# The shipped priors. What is left out has no licence, or is kept for measuring.
.PHONY: priors prior-fast prior-default prior-max
LEAVE_OUT ?= */m13.tif */clic_100a02.png */clic_3140d6.png */dog.png */house.png
prior-fast: MODEL = 16 12
prior-default: MODEL = 17 18
prior-max: MODEL = 18 20
priors: prior-fast prior-default prior-max
prior-fast prior-default prior-max: prior-%: $(VENV)/.has-bench
	$(if $(TRAIN),,$(error name the training images: make priors TRAIN=folder))
	$(BIN)/jirei train "$(TRAIN)" codec/weights/$(word 1,$(MODEL)).prior --profile $* --rounds $(word 2,$(MODEL)) \
		--from-scratch $(foreach glob,$(LEAVE_OUT),--leave-out '$(glob)')

# From the last `make corpus-bench`.
report-picture: $(VENV)/.has-bench
	PYTHONPATH=tests $(BIN)/python tests/benchmarks/report_picture.py build/bench/report.html docs/report.png

reference-bench: $(VENV)/.has-bench
	$(BIN)/python tests/benchmarks/reference_speed.py $(IMAGES)

reference-alpha: $(VENV)/.has-bench
	$(BIN)/python tests/benchmarks/reference_alpha.py "$(TRAIN)"

baseline-checks: $(VENV)/.has-bench
	PYTHONPATH=tests $(BIN)/python tests/benchmarks/baseline_checks.py $(IMAGES)

sensing-bench: $(VENV)/.has-bench
	PYTHONPATH=tests $(BIN)/python tests/benchmarks/sensing_figures.py $(CLIPS) $(if $(PARTS),--parts $(PARTS))

# sporco is a peer and no dependency, so it is kept out of the environment.
sensing-sporco: $(VENV)/.has-bench
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --no-deps --target build/sporco sporco pyfftw future filetype
	PYTHONPATH=tests:build/sporco $(BIN)/python tests/benchmarks/sensing_sporco.py $(CLIPS)

large-stills: $(VENV)/.has-bench
	$(BIN)/python tests/benchmarks/large_stills.py $(FLAGS)

video-memory: $(VENV)/.has-bench
	$(BIN)/python tests/benchmarks/video_memory.py $(FLAGS)

large-image: $(VENV)/.has-bench
	$(BIN)/python tests/benchmarks/large_image.py $(FLAGS)

.PHONY: fuzz codec-figures
fuzz: $(VENV)/.has-fuzz
	mkdir -p build/fuzz
	PYTHONPATH=tests $(BIN)/python tests/benchmarks/fuzz_bitstream.py build/fuzz -artifact_prefix=build/ -max_total_time=$(or $(SECONDS),300)

codec-figures: $(VENV)/.has-bench
	PYTHONPATH=tests $(BIN)/python tests/benchmarks/codec_figures.py $(PART) $(SETS)

test: $(VENV)/.has-test
	$(BIN)/pytest -n 2 $(PYTEST_FLAGS)

# Every example in the manual; and the last commit, installed in each way and on each of PYTHONS.
.PHONY: test-docs test-installs
PYTHONS ?= python3.11 python3.13
test-docs test-installs: test-%: $(VENV)/.has-test
	JIREI_TEST_PYTHONS="$(PYTHONS)" $(BIN)/pytest tests/release/site_$*.py $(PYTEST_FLAGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy does not follow the package-dir mapping, so it is shown a tree of links.
types: $(VENV)/.has-test $(VENV)/.has-lint
	mkdir -p build/types/jirei
	for part in codec datasets pipeline; do ln -sfn ../../../$$part build/types/jirei/$$part; done
	cd build/types && $(BIN)/mypy --config-file ../../pyproject.toml -p jirei

# These two need root. The first needs Debian's slurmctld, slurmd, slurm-client, munge and cron; the second iproute2.
.PHONY: test-slurm test-namespaces bench-workers bench-files bench-driver
test-slurm test-namespaces: test-%: $(VENV)/.has-test
	$(BIN)/pytest tests/cluster/site_$*.py $(PYTEST_FLAGS)

bench-workers bench-files bench-driver: bench-%: $(VENV)/.has-bench
	$(BIN)/python tests/benchmarks/scale.py $* $(SCALE_FLAGS)

clean:
	rm -rf build $(VENV)

$(VENV)/bin/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

# uv resolves in seconds what takes pip many minutes. pip stands by for a mirror that only its settings name.
$(VENV)/.has-%: pyproject.toml | $(VENV)/bin/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[$*]" || $(BIN)/pip install --editable ".[$*]"
	touch $@
