PYTHON ?= python3
BIN := .venv/bin
# Python compiles a module when it is first imported, and most of the libraries' never are.
export PIP_COMPILE := 0
INSTALL := $(BIN)/python -m pip install -qq --disable-pip-version-check
unexport PYTHONDONTWRITEBYTECODE
PYTEST := $(BIN)/python -m pytest -q -rs -n auto --dist loadgroup

.PHONY: run test test-slow lint bench demos

run: .venv/.run
	$(BIN)/nashnet run social-media

test: .venv/.links
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: .venv/.links .venv/.installs .venv/.compose
	$(PYTEST) -m slow $(ARGS)

lint: .venv/.links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

demos: .venv/.run
	$(BIN)/nashnet compose social-media > docker-compose.yml
	$(BIN)/nashnet compose social-media --set clock.mode=poisson --set clock.time=real \
		--set clock.rate=3 --watch > docker-compose.live.yml

# The pip that comes with Python is slow to set up, and slower at resolving than a recent one.
$(BIN)/python:
	$(PYTHON) -m venv --without-pip .venv
	$(PYTHON) -m pip --python $@ install --quiet pip 2> /dev/null || $(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.run

.venv/.links: .venv/.dev .ci/links.py emulator
	$(BIN)/python .ci/links.py
	@touch $@

.venv/.bench: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[bench,fast]'
	@touch $@ .venv/.run

# The libraries that users may have: with no extras, and at the lowest versions that we declare.
.venv/.installs: .venv/.dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/plain
	$(BIN)/uv pip install --quiet --python .venv/plain --requirement pyproject.toml
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --requirement pyproject.toml \
		--extra cluster --extra fast --resolution lowest-direct
	@touch $@

# Compose v2. It is kept off the path, where its wrapper script would hide every exit status.
.venv/.compose: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --upgrade --target .venv/compose 'compose-go>=2.40,<3'
	@touch $@
