# A Dask scheduler that is already running, with rbo_dist installed on its workers.
name: scheduler
address: null   # such as tcp://127.0.0.1:8786
tls_ca: null    # for a tls:// address, three PEM files: the authority's certificate,
tls_cert: null  # your certificate,
tls_key: null   # and its key
timeout: 30     # seconds to wait for the scheduler, and for a worker
