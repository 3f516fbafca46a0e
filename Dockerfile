FROM python:3.12.11-slim-bookworm

# Kernels are compiled at the first start, for the processor that they run on, and kept in /cache.
ENV PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/cache/numba XDG_CACHE_HOME=/cache
RUN apt-get update && apt-get install -y --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home mtrs && install -d -o mtrs /cache /cities
COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src && rm -rf /src

USER 10001
WORKDIR /home/mtrs
EXPOSE 6066
CMD ["mtrs", "--help"]
