#!/usr/bin/env bash
#SBATCH --job-name=quorate
#SBATCH --ntasks=4
#
# Usage: sbatch [--ntasks=N] deploy/slurm.sbatch 'part-{rank}.csv' VERB [OPTIONS]
# Runs a master in the batch step and one worker per task, with mutual TLS, and exits with the
# master's status. The three programs must be on PATH, and the working folder on every node.
set -euo pipefail
data=${1:?give the files of the workers, such as part-{rank\}.csv}
shift

# The keys last for this job alone.
private=$(mktemp -d "$PWD/.quorate-XXXXXX")
trap 'rm -rf "$private"' EXIT
host=${QUORATE_MASTER_HOST:-$(hostname)}
mapfile -t ranks < <(seq 0 $((SLURM_NTASKS - 1)))
quorate certs "$private" --host "$host" "${ranks[@]}" >/dev/null

# Port 0 picks a free port, which the master prints.
touch "$private/log"
quorate-master --listen "$host:0" --workers "$SLURM_NTASKS" --tls "$private" "$@" \
  2> >(tee "$private/log" >&2) &
master=$!
until address=$(grep -om1 'listening on [^"]*' "$private/log"); do
  kill -0 "$master" 2>/dev/null || { wait "$master"; exit; }
  sleep 0.1
done

# Workers exit with 3 when the master does. One that never joins would leave the master waiting.
# Slurm 22.05 does not hand --cpus-per-task on to srun.
srun --cpus-per-task "${SLURM_CPUS_PER_TASK:-1}" \
  quorate-worker --master "$host:${address##*:}" --name '{rank}' --data "$data" --tls "$private" \
  --threads "${SLURM_CPUS_PER_TASK:-1}" --wait 60 >/dev/null ||
  [ $? = 3 ] || { sleep 2; kill "$master" 2>/dev/null || true; }
wait "$master"
