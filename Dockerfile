FROM python:3.13-slim-trixie

# For `flask data backup` and `restore`. Trixie's client is version 17, like compose.yaml's server.
RUN apt-get update && apt-get install -y --no-install-recommends postgresql-client \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /srv
COPY requirements/ requirements/
# Every optional package is installed, but nothing that is only for development.
RUN for file in requirements/*.txt; do \
      case $file in */dev.txt | */tools.txt) continue ;; esac; \
      pip install --no-cache-dir --require-hashes --no-deps -r $file || exit 1; done

COPY . .
RUN python -m compileall -q . && useradd --uid 10001 app && install -d -o app /data

USER 10001
ENV DATA_DIR=/data BIND=0.0.0.0 PORT=8000 PYTHONUNBUFFERED=1
VOLUME /data
EXPOSE 8000
HEALTHCHECK CMD ["python", "-c", "import os, urllib.request as r; r.urlopen('http://127.0.0.1:%s/readyz' % os.environ['PORT'])"]
CMD ["gunicorn", "-c", "deploy/gunicorn.conf.py", "wsgi:app"]
