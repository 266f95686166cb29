FROM python:3.11-slim

COPY requirements.lock /source/
RUN pip install --no-cache-dir --require-hashes --requirement /source/requirements.lock
COPY pyproject.toml README.md /source/
COPY curelib /source/curelib
COPY service /source/service
COPY workers /source/workers
COPY migrations /source/migrations
RUN pip install --no-cache-dir --no-deps /source
RUN useradd --create-home --uid 10001 curelib && install -d -o curelib -m 700 /data

USER 10001
ENV CURELIB_HOME=/data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as web; web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:8000/readyz', timeout=8)"]
CMD ["curelib", "serve", "--host", "0.0.0.0", "--port", "8000"]
