#!/usr/bin/env bash
# Runs a study's driver as a Slurm job that requeues itself until the study is done.
#
#   sbatch driver.sbatch study.toml
#
# Submit it from the environment that has dsr-dask. The compute nodes must be allowed to run sbatch.
#SBATCH --job-name=dsr-driver
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --requeue
#SBATCH --signal=B:USR1@180
#SBATCH --open-mode=append
#SBATCH --output=dsr-driver-%j.log
set -u
study=${1:?usage: sbatch driver.sbatch STUDY.toml}

dsr-dask run -- "$study" &
driver=$!
out_of_time=
# SIGTERM has the driver checkpoint and release its workers' jobs.
trap 'out_of_time=1; kill -TERM "$driver"' USR1
trap 'kill -TERM "$driver"' TERM

# A trap ends a wait early.
while wait "$driver"; status=$?; kill -0 "$driver" 2>/dev/null; do :; done

if [[ -n $out_of_time && $status -ne 0 ]]; then
    echo "Near the time limit: requeueing job $SLURM_JOB_ID."
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
