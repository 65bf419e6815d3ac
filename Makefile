PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs tutorials studies benchmarks

demo: .venv/demo-ready
	mkdir -p output
	$(BIN)/ochl fit --example nasdaq --output output/nasdaq.csv --plot output/nasdaq.png

test: .venv/dev-ready
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv/dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# From scratch each time, since Sphinx does not repeat the warnings of a page that it has cached.
docs: .venv/docs-ready
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/site
	@echo "The site is at build/site/index.html"

tutorials: .venv/demo-ready
	$(BIN)/python -m docs.run_examples

studies: .venv/dev-ready
	$(BIN)/python -m validation study --all

benchmarks: .venv/peers-ready
	$(BIN)/python -m validation benchmark --all

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo-ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[examples]"
	touch $@

.venv/dev-ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv/docs-ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

# particles pins NumPy below 2, though the filter that we time runs on later versions.
.venv/peers-ready: .venv/dev-ready
	$(BIN)/python -m pip install --quiet --editable ".[peers]" joblib scikit-learn
	$(BIN)/python -m pip install --quiet --no-deps particles
	touch $@
