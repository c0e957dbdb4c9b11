#!/bin/bash
# One training job on 2 nodes of 4 GPUs. Submit it where spmet is on the PATH:
#
#     sbatch scripts/train.slurm [more options of spmet train]
#
# Set the sizes, and add your partition and account. The run folder must be one that all nodes share.
# --ntasks-per-node=1 works too, and so does --gpus-per-task=1 in place of --gpus-per-node.
#SBATCH --job-name=spmet
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=4G
#SBATCH --time=04:00:00
# SIGTERM comes 5 minutes before the time limit, and the job saves and stops. Submit it again to resume.
#SBATCH --signal=TERM@300
# A pre-empted job goes back into the queue, and resumes from its newest checkpoint.
#SBATCH --requeue
#SBATCH --open-mode=append

# srun answers SIGTERM by killing its tasks, before they can save. So this shell takes the signal, has Slurm
# pass it to the tasks alone, and waits for them. `set -m` keeps srun out of the shell's process group.
trap 'signalled=1; scancel --quiet --signal=TERM "$SLURM_JOB_ID" &' TERM
set -m
srun spmet train --preset accelerator --out runs/accelerator --checkpoint-every 5min "$@" &
step=$!
set +m

# A signal cuts `wait` short.
while :; do
    signalled=
    wait "$step"
    status=$?
    [[ $signalled ]] || exit "$status"
done
