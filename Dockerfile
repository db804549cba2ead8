# Any Debian-like image with Python 3.11 or newer, and its venv module, will do.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
ARG EXTRAS=formats,metrics
COPY . /source
RUN python3 -m venv /opt/codedinv \
    && /opt/codedinv/bin/pip install --no-cache-dir "/source[${EXTRAS}]"

FROM ${BASE_IMAGE}
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home codedinv \
    && install -d -o 10001 -g 10001 -m 750 /keys/master /keys/worker /keys/client \
    && install -d -o 10001 -g 10001 -m 700 /spool
COPY --from=build /opt/codedinv /opt/codedinv
COPY deploy/compose/make_keys.py /opt/codedinv/
RUN chmod 644 /opt/codedinv/make_keys.py
ENV PATH=/opt/codedinv/bin:$PATH
USER 10001:10001
ENTRYPOINT ["codedinv"]
CMD ["--help"]
