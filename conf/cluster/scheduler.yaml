# A Dask scheduler that is already running, with rbo_dist installed on its workers.
name: scheduler
address: null  # such as tcp://127.0.0.1:8786
timeout: 30    # seconds to wait for the scheduler, and for a worker
