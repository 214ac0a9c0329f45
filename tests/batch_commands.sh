#!/bin/bash
# Stands in for sbatch, squeue, scancel, qsub, qstat and qdel, and runs jobs on this machine.
# Files in its folder steer it: `refuse` holds an error, and `hold` keeps jobs in the queue.
# `place` holds the other cluster or server that has the jobs, which must then be named.
here=$(dirname "$0")
alive() { [ -e "$here/$1.job" ] && [ ! -e "$here/$1.ended" ]; }
place=$(cat "$here/place" 2>/dev/null)
if [ -n "$place" ] && [ ! -f "$1" ]; then
    if [ "$1 $2" = "-M $place" ]; then
        shift 2
        echo "CLUSTER: $place"
    elif [[ ${!#} = *".server@$place" ]]; then
        set -- "${@%.server@*}"
    else
        exit 0
    fi
fi
case $(basename "$0") in
sbatch | qsub)
    if [ -e "$here/refuse" ]; then cat "$here/refuse" >&2; exit 1; fi
    id=$((101 + $(find "$here" -name '*.job' | wc -l)))
    if [ ! -e "$here/hold" ]; then
        cp "$1" "$here/$id.sh"
        set -m
        (bash "$here/$id.sh"; touch "$here/$id.ended") </dev/null >/dev/null 2>&1 &
        echo $! >"$here/$id.pid"
    fi
    cp "$1" "$here/$id.job"
    echo "Welcome to cluster 7"
    if [ "$(basename "$0")" = qsub ]; then echo "$id.server"; else echo "Submitted batch job $id${place:+ on cluster $place}"; fi
    ;;
scancel | qdel)
    for id in "$@"; do
        if alive "$id" && [ -e "$here/$id.pid" ]; then kill -KILL -- "-$(cat "$here/$id.pid")"; fi
        touch "$here/$id.ended"
    done
    ;;
squeue) if alive "${!#}"; then echo PENDING; else echo FAILED; fi ;;
qstat) if alive "${!#}"; then echo "job_state = Q"; else echo "Job has finished" >&2; exit 35; fi ;;
esac
