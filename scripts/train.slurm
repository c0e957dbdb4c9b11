#!/bin/bash
# One training job on 2 nodes of 4 GPUs. Submit it where spmet is on the PATH:
#
#     sbatch scripts/train.slurm [more options of spmet train]
#
# Set the sizes, and add your partition and account. The run folder must be one that all nodes share.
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

# One task for each GPU. Every task sees all of its node's GPUs, and JAX picks one by the task's number.
exec srun spmet train --preset accelerator --out runs/accelerator --checkpoint-every 5min "$@"
