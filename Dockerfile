ARG BASE=python:3.12-slim
FROM ${BASE}

# The libraries first, so that a change to the source does not install them again.
COPY pyproject.toml /source/
RUN python3 -c "import tomllib; print(*tomllib.load(open('/source/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > /source/needs \
    && python3 -m pip install --quiet --no-cache-dir --no-compile --requirement /source/needs

# Importing compiles just the modules that a role uses, which it could not do in a read-only container.
COPY . /source
RUN python3 -m pip install --quiet --no-cache-dir --no-deps /source && rm -rf /source \
    && python3 -c "import nashnet.api, nashnet.commands.cli, nashnet.engines.distributed.launch, nashnet.spec.sections.formulas, scipy.optimize"

# The user has no home, where matplotlib would keep its list of fonts.
ENV PYTHONUNBUFFERED=1 PYTHONUTF8=1 OPENBLAS_NUM_THREADS=1 MPLCONFIGDIR=/tmp/matplotlib
USER 65534:65534
ENTRYPOINT ["python3", "-m", "nashnet.engines.distributed.container"]
