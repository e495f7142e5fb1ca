# make demo      build and run an example; needs only cargo and a C compiler
# make test      every check, after installing the tools that are missing
# make test-long a million random problems, and the failure of every allocation; an hour on two cores
# make install   libraries, headers, package files and the command, under PREFIX (and DESTDIR)
# make dist      a source archive with its dependencies, which builds without a network
# make header    regenerate include/ukrylov.h
# make bench     time the library beside other solvers
# make figures   redo the paper's experiments and draw them

PREFIX ?= /usr/local
CARGO ?= cargo
PYTHON ?= python3
CFLAGS ?= -O2 -Wall -Wextra
CMAKE_FLAGS ?=
BUILD := build

# Every goal shares one cargo directory, so that the release build happens once.
export CARGO_TARGET_DIR := $(abspath $(or $(CARGO_TARGET_DIR),target))
RELEASE := $(CARGO_TARGET_DIR)/$(CARGO_BUILD_TARGET:%=%/)release
VENV := $(CARGO_TARGET_DIR)/test-venv
# Cargo counts the cores itself, and would warn of a job server that it cannot reach.
WITHOUT_JOB_SERVER := env -u MAKEFLAGS -u MFLAGS
RUN_CARGO := $(WITHOUT_JOB_SERVER) $(CARGO)
PYTHON_SOURCES = $(shell find $(wildcard benches python tests) -name '*.py' -not -path '*/.*')

.PHONY: library demo install dist header bench figures test test-long tools host-tools lint test-rust test-native test-python clean

library:
	$(RUN_CARGO) build --release --locked

demo: library
	mkdir -p $(BUILD)
	$(CC) $(CFLAGS) -Iinclude c_examples/sequence.c -o $(BUILD)/sequence \
	    -L"$(RELEASE)" -Wl,-rpath,"$(RELEASE)" -lukrylov -lm
	$(BUILD)/sequence

install:
	cmake -S . -B $(BUILD)/install -DCMAKE_INSTALL_PREFIX="$(abspath $(PREFIX:~/%=$(HOME)/%))" \
	    -DUKRYLOV_CARGO_TARGET_DIR="$(CARGO_TARGET_DIR)" $(CMAKE_FLAGS)
	cmake --build $(BUILD)/install
	cmake --install $(BUILD)/install

DIST = ukrylov-$(shell sed -n '0,/^version = /s/^version = "\(.*\)"/\1/p' Cargo.toml)

dist:
	rm -rf $(BUILD)/$(DIST)
	mkdir -p $(BUILD)/$(DIST)/.cargo
	git ls-files -z | tar -c --null -T - | tar -x -C $(BUILD)/$(DIST)
	$(RUN_CARGO) vendor --quiet --locked --respect-source-config $(BUILD)/$(DIST)/vendor > /dev/null
	printf '[source.crates-io]\nreplace-with = "vendor"\n\n[source.vendor]\ndirectory = "vendor"\n' \
	    > $(BUILD)/$(DIST)/.cargo/config.toml
	tar -czf $(BUILD)/$(DIST).tar.gz -C $(BUILD) $(DIST)
	rm -rf $(BUILD)/$(DIST)
	@echo "Wrote $(BUILD)/$(DIST).tar.gz"

header:
	UKRYLOV_BLESS=1 $(RUN_CARGO) test --test header

bench:
	benches/run times --quick --workloads convection-large,diffusion-3d,lattice-large,sweep
	benches/run times --workloads poisson,poisson-drift,crack,paper-qcd,wilson,qcd-drift,one-source-normal,green,public
	benches/run factors
	benches/run damping
	benches/run stencils
	benches/run functions
	benches/run multigrid
	benches/run callbacks
	benches/run sources

figures:
	benches/figures/run

# The release and the test build each spend minutes in a single crate, so they run side by side.
# The host programs (PETSc, pyMOR and PySCF) are downloaded while the release compiles.
test: tools
	$(MAKE) --no-print-directory --jobs=2 --output-sync=line test-native lint test-rust test-python

tools:
	PYTHON="$(PYTHON)" .ci/install-tools compilers

host-tools:
	PYTHON="$(PYTHON)" .ci/install-tools hosts "$(VENV)"

# Clippy sees the crate with the feature `internals`. Cargo repeats any warnings of the build without it.
lint: export PATH := $(VENV)/bin:$(PATH)
lint: host-tools library
	$(RUN_CARGO) fmt --check
	rustfmt --check --edition 2024 patches/gemm/src/lib.rs
	$(RUN_CARGO) clippy --locked --all-targets -p ukrylov -p gemm -- -D warnings
	! $(RUN_CARGO) build --release --locked --quiet 2>&1 | grep .
	env ruff format --check $(PYTHON_SOURCES)
	env ruff check $(PYTHON_SOURCES)
	env mypy $(filter-out tests/python/%,$(PYTHON_SOURCES))

# Tests on public matrices are reported as ignored unless their folder is named.
WITH_DATA = $(if $(UKRYLOV_TEST_DATA),-- --include-ignored)

# The kernels' own tests run on every instruction set. The tests of the methods are repeated on the narrower sets.
NARROWER = $(if $(shell grep -s -m1 -o avx512f /proc/cpuinfo),avx2) portable

test-rust:
	$(RUN_CARGO) test --locked $(WITH_DATA)
	for set in $(NARROWER); do \
	    UKRYLOV_SIMD=$$set $(RUN_CARGO) test --locked --lib krylov:: && \
	    UKRYLOV_SIMD=$$set $(RUN_CARGO) test --locked --test interface -- bicgstab:: hermitian:: relaxation:: --skip a_costly_cycle && \
	    UKRYLOV_SIMD=$$set $(RUN_CARGO) test --locked --test paper $(WITH_DATA) || exit 1; \
	done

# ONLY=word runs the tests whose names contain the word.
test-native: library
	$(WITHOUT_JOB_SERVER) $(PYTHON) -m unittest discover --verbose --start-directory tests/native $(ONLY:%=-k %)

# The package is installed from the release build, and tested from outside the checkout.
test-python: library host-tools
	$(WITHOUT_JOB_SERVER) "$(VENV)/bin/python" -m pip install --quiet --no-deps --no-build-isolation --force-reinstall .
	cd / && OMP_NUM_THREADS=1 PYTHONPATH="$(CURDIR)/tests/native" \
	    "$(VENV)/bin/python" -m unittest discover --verbose --start-directory "$(CURDIR)/tests/python" $(ONLY:%=-k %)

# Python and the command solve a tenth as many problems in the same time.
test-long: tools
	UKRYLOV_TEST_PROBLEMS=450000 $(MAKE) --no-print-directory test-native ONLY=random_problems_in
	UKRYLOV_TEST_PROBLEMS=40000 $(MAKE) --no-print-directory test-native ONLY=test_command_random
	UKRYLOV_TEST_PROBLEMS=60000 $(MAKE) --no-print-directory test-python ONLY=random_problems
	UKRYLOV_TEST_THOROUGH=1 $(MAKE) --no-print-directory test-native ONLY=each_allocation

clean:
	$(RUN_CARGO) clean
	rm -rf $(BUILD)
