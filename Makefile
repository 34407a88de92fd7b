# Every target sets up .venv by itself. ARGS goes to the program: make bench ARGS="circle woods"
PYTHON ?= python3
VENV := .venv
SET_UP := PYTHON="$(PYTHON)" sh scripts/set_up_venv.sh $(VENV)

# The ROS wheels set this for their own venv; inherited, it keeps another venv from loading them.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Without bytecode, each process that a test starts would first compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test test-all lint bench accuracy

help:
	@echo "make demo      map a simulated world, and leave the result in out/demo"
	@echo "make test      run the tests"
	@echo "make test-all  run the long ones too"
	@echo "make lint      run ruff and mypy"
	@echo "make bench     measure speed and memory beside iSAM2, into out/bench"
	@echo "make accuracy  measure accuracy beside iSAM2"

demo:
	@$(SET_UP) bags
	@$(VENV)/bin/python -m mhe_slam_ros.demo $(ARGS)

# Three workers, because tests of the nodes mostly wait. xdist's own order leaves the files with few
# but long tests to the end, and a core idle. The pytest plugins of a sourced ROS do not load under a
# current pytest, so only ours is named.
test: SELECTED = -m "not long"
test test-all:
	@$(SET_UP) dev
	OPENBLAS_NUM_THREADS=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 \
		$(VENV)/bin/python -m pytest -p xdist -n 3 --dist loadfile --no-loadscope-reorder \
		$(SELECTED) $(ARGS)

lint:
	@$(SET_UP) dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

bench:
	@$(SET_UP) bench
	@$(VENV)/bin/python -m benchmarks $(ARGS)

accuracy:
	@$(SET_UP) bench
	@$(VENV)/bin/python -m benchmarks.accuracy $(ARGS)
