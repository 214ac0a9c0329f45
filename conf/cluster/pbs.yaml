# Workers in PBS jobs, as many as there is work for; needs the extra "jobqueue".
name: pbs
workers: 16           # at most
workers_per_job: 1    # each has one core
memory: 2GB           # per worker
walltime: "01:00:00"  # of a job; one that ends is replaced
queue: null
account: null
directives: []        # more #PBS lines, such as "-l place=free"
prologue: []          # shell lines before the workers start, such as "module load python"
python: null          # on the nodes; by default the path of this one
interface: null       # such as ib0; by default loopback, which other nodes cannot reach
dashboard: null       # an address such as 127.0.0.1:8787; needs the extra "dashboard"
timeout: 3600         # seconds to wait for a worker
