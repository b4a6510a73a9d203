PYTHON ?= python3
BIN := .venv/bin
OPENMPI := .venv-openmpi
# Without cached bytecode, each of the many processes that the tests start would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs gallery validate bench test-install test-slurm test-hosts test-openmpi clean

demo: $(BIN)/installed
	rm -rf demo && mkdir demo
	cd demo && ../$(BIN)/hpcstoch example slope
	cd demo && ../$(BIN)/mpiexec -n 2 ../$(BIN)/hpcstoch run slope.toml
	$(BIN)/hpcstoch report "$(CURDIR)/demo/slope.h5"

test: $(BIN)/installed
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not (slow or mpi or install or slurm or hosts)"
	for ranks in 1 2 3; do $(BIN)/mpiexec -n $$ranks $(BIN)/pytest -q -p no:cacheprovider --only-mpi -m "mpi and not slow" || exit 1; done
	$(MAKE) test-slurm

lint: $(BIN)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Renews the generated pages and builds the site, without the network. Any warning fails it.
docs: $(BIN)/installed
	$(BIN)/python -m tools.reference
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

# Renews docs/gallery.md, its pictures and docs/overview.png. It runs the examples whose results build/gallery lacks,
# which needs CalculiX. ONLY names the examples to draw, if not all.
gallery: $(BIN)/installed
	$(BIN)/python -m tools.gallery $(ONLY)

validate: $(BIN)/installed
	$(BIN)/pytest -m slow

bench: $(BIN)/installed
	$(BIN)/python -m benchmarks $(ONLY)

# Installs a built wheel and a git URL in new environments, and runs every method there.
test-install: $(BIN)/installed
	$(BIN)/pytest -q -m install

# Starts a one-node SLURM. Needs root and Debian's slurmctld, slurmd, slurm-client and munge, and skips without them.
test-slurm: $(BIN)/installed
	$(BIN)/pytest -q -m slurm

# Runs across two hosts made of namespaces. Needs root, iproute2 and util-linux, and skips without them.
test-hosts: $(BIN)/installed
	$(BIN)/pytest -q -m hosts

# The writer and fault tests on Open MPI with parallel h5py. Needs Debian's libhdf5-openmpi-dev, openmpi-bin, pkg-config.
test-openmpi: $(OPENMPI)/installed $(BIN)/installed
	HPCSTOCH_OTHER_STACK=$(abspath $(BIN)) OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	OMPI_MCA_rmaps_base_oversubscribe=1 $(OPENMPI)/bin/pytest -q tests/campaign/test_writers.py tests/campaign/test_kills.py \
	tests/campaign/test_faults.py::test_a_disk_that_fills_up_ends_the_run_and_resume_goes_on

$(BIN)/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[mpich,test,lint,docs]"
	touch $@

$(OPENMPI)/installed: pyproject.toml
	$(PYTHON) -m venv $(OPENMPI)
	$(OPENMPI)/bin/pip install --quiet --upgrade pip setuptools wheel cython pkgconfig numpy mpi4py
	CFLAGS="-O1 -g0" CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
	$(OPENMPI)/bin/pip install --quiet --no-binary h5py --no-build-isolation h5py
	$(OPENMPI)/bin/pip install --quiet --editable ".[test]"
	touch $@

clean:
	rm -rf .venv $(OPENMPI) build demo benchmarks/.peers benchmarks/results
