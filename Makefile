PYTHON ?= python3
BIN := .venv/bin
# A file's tests share their trained models, so each file stays with one worker.
WORKERS ?= --numprocesses 2 --dist loadfile

.PHONY: demo docs test test-bounds lint

demo: .venv/installed
	$(BIN)/recog transcribe docs/demo.flac

docs: .venv/installed
	$(BIN)/python -m scripts.reference

test: .venv/installed-test
	$(BIN)/pytest $(WORKERS)

# Kernels check no index. This compiles them with Numba's checks, and gives them damaged models and odd graphs.
test-bounds: .venv/installed-test
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest $(WORKERS) tests/robustness/test_fuzzed_models.py tests/search/test_decoder.py tests/search/aligner/test_aligner.py

lint: .venv/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy -p recog -p scripts
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
