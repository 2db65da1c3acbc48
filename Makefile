# Each target sets up what it needs in .venv. MPI=system, wheel or auto chooses the MPI (see scripts/setup).

BIN := $(CURDIR)/.venv/bin
# Open MPI refuses root, and more ranks than cores, unless it is told otherwise.
MPIEXEC := PATH="$(BIN):$$PATH" OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe mpiexec

.PHONY: help setup demo test test-long lint petsc manual reference validation performance
.NOTPARALLEL:

help:
	@echo "make setup   install wavetree into .venv"
	@echo "make demo    solve a sphere by MLFMA on two ranks, and print its error against the Mie series"
	@echo "make test    run the tests; TESTS='tests/mom -x' chooses some"
	@echo "make test-long  run the longest tests, which make test leaves out"
	@echo "make lint    check style and types"
	@echo "make petsc   build PETSc and petsc4py into .venv, which takes minutes"
	@echo "make manual  run the manual's commands in a scratch folder"
	@echo "make reference  write docs/reference*.md from the docstrings"
	@echo "make validation, make performance"
	@echo "             remake that page from real runs, in about half an hour; BLOCKS='NAME ...' chooses some"

setup:
	@scripts/setup

demo: setup
	@mkdir -p out
	@echo "The first run also compiles the kernels, which takes about a minute."
	@$(MPIEXEC) -n 2 "$(BIN)/wavetree" run cases/sphere.toml -o out/demo --force
	@"$(BIN)/wavetree" compare out/demo mie

# The tests take the wheel even where there is a system MPI, and try a system Open MPI beside it.
test: MARKS = not long
test-long: MARKS = long
test test-long:
	@MPI=$(or $(MPI),wheel) scripts/setup test cad
	PATH="$(BIN):$$PATH" OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" -n 2 --dist loadfile -m "$(MARKS)" $(TESTS)

lint:
	@scripts/setup lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	.ci/typecheck

petsc: setup
	scripts/install-petsc

manual:
	@MPI=$(or $(MPI),wheel) scripts/setup test cad
	"$(BIN)/python" scripts/check_manual.py

reference: setup
	"$(BIN)/python" scripts/make_reference.py

validation performance:
	@scripts/setup cad
	"$(BIN)/python" -m benchmarks.pages.remake $@ $(BLOCKS)
