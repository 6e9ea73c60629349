#!/bin/bash
# Submit from the checkout with `sbatch scripts/slurm.sh`. If the job runs out of time or is
# pre-empted, submit it again: it goes on from what it saved, on any number of tasks.
#SBATCH --job-name=cpbfem
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Load here whatever provided DOLFINx to `make setup`: module load, spack load, conda activate.

out=results/toggle-fine
# Compiled forms go where all nodes can read them.
export CPBFEM_CACHE=$PWD/results/cache

# With a DOLFINx that is built on the cluster's MPI, use srun in place of mpiexec. With exec, the
# launcher gets the SIGUSR1 that Slurm sends two minutes before the limit, and the run saves.
exec .venv/bin/mpiexec -n "$SLURM_NTASKS" .venv/bin/cpbfem branch toggle --set f=0.25 \
    --vary iptg=0:70e-6 --resolution 200 --out "$out" --resume
