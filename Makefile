PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench demos

run: .venv/.run
	$(BIN)/nashnet run social-media

test: .venv/.dev
	$(BIN)/python -m pytest -q -rs -n auto --dist loadgroup $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/typecheck.py

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

demos: .venv/.run
	$(BIN)/nashnet compose social-media > docker-compose.yml
	$(BIN)/nashnet compose social-media --set clock.mode=poisson --set clock.time=real \
		--set clock.rate=3 > docker-compose.live.yml

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.run

.venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[bench,fast]'
	@touch $@ .venv/.run
