# Dask worker processes on this machine, listening on loopback only.
name: local
workers: null    # by default one per core
dashboard: null  # an address such as 127.0.0.1:8787; needs the extra "dashboard"
timeout: 120     # seconds to wait for a worker
