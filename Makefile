PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NATIVE := $(shell find medcodec/native tests -name '*.cpp' -o -name '*.hpp')

.PHONY: install demo test lint clean

install: $(VENV)/installed

$(VENV)/ready:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet scikit-build-core nanobind cmake ninja
	touch $@

$(VENV)/installed: $(VENV)/ready pyproject.toml CMakeLists.txt $(NATIVE)
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pip install --quiet --no-build-isolation --editable '.[test]'
	touch $@

demo: install
	rm -rf build/demo
	$(BIN)/medcodec compress sample_dicom/study -o build/demo/compressed
	$(BIN)/medcodec decompress build/demo/compressed -o build/demo/restored
	diff -r sample_dicom/study build/demo/restored
	@echo "Every file came back byte for byte."
	$(BIN)/medcodec bench sample_dicom/study

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: install
	$(BIN)/pip install --quiet clang-format==23.1.5 mypy==2.5.0 ruff==0.17.8
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(wildcard medcodec dicom_io cli sample_dicom benchmarks training)
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)

clean:
	rm -rf build $(VENV)
