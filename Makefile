# Every target sets up what it needs. Pass PYTHON=/path/to/python to choose the interpreter.
BIN := .venv/bin
# Without cached bytecode, each of the many processes that the tests and the demo start takes seconds longer.
unexport PYTHONDONTWRITEBYTECODE
# The threads of NumPy's and SciPy's linear algebra spin as each process starts, and the tests have no use for them.
test check: export OPENBLAS_NUM_THREADS := 1

.PHONY: bench-headlines install demo test check lint kafka bench bench-ahead bench-addresses bench-booking bench-firm bench-standing bench-stream bench-answers bench-urgent bench-fleet bench-day bench-serving bench-pilot bench-board bench-orders bench-tracking bench-positions bench-live bench-traffic bench-graphhopper bench-feed bench-report chaos upgrade schemas

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || { python=$${PYTHON:-$$(sh .ci/find-python)} && "$$python" -m venv .venv; }
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt --editable ".[dev]"
	touch $@

install: .venv/installed

demo: install
	$(BIN)/mtrs demo $(ARGS)

test: install
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

check: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not server and not slow" $(ARGS)

node_modules/installed: package.json
	npm install --silent --no-package-lock --no-audit --no-fund --ignore-scripts
	touch $@

lint: install node_modules/installed
	npm run --silent lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka: install
	$(BIN)/python -m tests.support.broker

bench: install
	$(BIN)/python -m benchmarks.matching $(ARGS)

bench-stream: install
	$(BIN)/python -m benchmarks.streaming $(ARGS)

bench-ahead bench-addresses bench-booking bench-firm bench-standing bench-answers bench-urgent bench-fleet bench-day bench-serving bench-pilot bench-board bench-orders bench-tracking bench-positions bench-live bench-traffic bench-graphhopper bench-feed bench-report: bench-%: install
	$(BIN)/python -m benchmarks.$* $(ARGS)

bench-headlines:
	$(MAKE) bench-ahead ARGS='two-hours service'
	$(MAKE) bench-serving ARGS='morning --seeds 10'
	$(MAKE) bench-firm bench-booking ARGS=

chaos: install
	$(BIN)/python -m tests.faults.chaos $(ARGS)

upgrade: install
	$(BIN)/python -m benchmarks.upgrade

schemas: install
	$(BIN)/python -m mtrs.reference docs
