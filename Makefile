PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint bench campaign endurance fuzz vm

# With nobody watching, the demo ends by itself.
demo: .venv/.run
	@if [ -t 1 ]; then exec $(BIN)/groundstation demo $(ARGS); else exec $(BIN)/groundstation demo --passes 2 $(ARGS); fi

# The system tests start the program hundreds of times, and spend much of their time waiting.
test: .venv/.test
	@$(BIN)/python -m compileall -q groundstation
	$(BIN)/pytest -n 3 --dist worksteal -m "not long and not endurance and not vm" $(ARGS)

test-long: .venv/.test
	$(BIN)/pytest -n 3 --dist worksteal -m long $(ARGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One thread for linear algebra, as the program itself sets: idle ones spin, and count as its time.
bench: .venv/.bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks $(ARGS)

campaign: .venv/.test
	CAMPAIGN_COMMANDS=1200 $(BIN)/pytest -s tests/daemon/test_upsets.py
	CAMPAIGN_COMMANDS=600 $(BIN)/pytest -s tests/system/test_campaign.py $(ARGS)

endurance: .venv/.test
	$(BIN)/pytest -s -m endurance
	ENDURANCE_DAYS=30 $(BIN)/pytest -s tests/system/test_endurance.py

fuzz: .venv/.test
	FUZZ_SCALE=100 NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/checked $(BIN)/pytest -n 2 tests/test_fuzz.py $(ARGS)

# As root, with mmdebstrap and qemu-system-x86. Delete .vm to build the machine afresh.
vm: .venv/.test
	$(BIN)/pytest -s -v -x -m vm tests/vm $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "groundstation needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[modem]'
	@touch $@

.venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,modem,satnogs,$*]'
	@touch $@ .venv/.test .venv/.run
