#!/usr/bin/env bash
#SBATCH --job-name=irstream
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
#
# Runs one irstream command on a Dask cluster that lasts as long as the job, with one worker a task.
# Submit it from a folder that every node sees, with irstream's environment active:
#   sbatch deploy/slurm.sbatch estimate readings.zarr -o mean.parquet
set -euo pipefail

# A requeued job keeps its number, and so finds its checkpoint.
job="$PWD/irstream-job-$SLURM_JOB_ID"
mkdir -p "$job"
chmod 700 "$job"
rm -f "$job/scheduler.json"
trap 'jobs -p | xargs -r kill; wait' EXIT
export IRSTREAM_SCRATCH="$job/scratch"

# Dask runs the code of whoever connects, so only holders of this job's key may.
openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=irstream \
    -keyout "$job/key.pem" -out "$job/cert.pem" 2> "$job/openssl.log"
tls=DASK_DISTRIBUTED__COMM__TLS
export "${tls}__CA_FILE=$job/cert.pem"
for role in SCHEDULER WORKER CLIENT; do
    export "${tls}__${role}__CERT=$job/cert.pem" "${tls}__${role}__KEY=$job/key.pem"
done
shared=(--protocol tls --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file "$job/scheduler.json")

dask scheduler "${shared[@]}" --host "$SLURMD_NODENAME" --port 0 2> "$job/scheduler.log" &
scheduler=$!
until address=$(grep -som1 'tls://[^"]*' "$job/scheduler.json"); do
    kill -0 "$scheduler" || { cat "$job/scheduler.log" >&2; exit 3; }
    sleep 1
done

srun --cpus-per-task="$SLURM_CPUS_PER_TASK" dask worker "${shared[@]}" --nthreads "$SLURM_CPUS_PER_TASK" \
    --memory-limit "$((SLURM_CPUS_PER_TASK * SLURM_MEM_PER_CPU))MiB" 2> "$job/workers.log" &

irstream "$@" --scheduler "$address" --wait 5m --checkpoint "$job/checkpoint"
rm -r "$job"
