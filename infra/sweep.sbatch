#!/bin/bash
# One sweep on all the nodes of a Slurm job. docs/slurm.md explains it.
#
#   source .venv/bin/activate
#   sbatch --nodes=4 --mem-per-cpu=2G infra/sweep.sbatch identify --data /shared/ecgiddb
#
# What follows the script's name goes to `ecgswarm sweep`. What precedes it overrides the lines below.
# They ask for no memory, because sbatch refuses --mem beside --mem-per-cpu. Give it either one.
#
#SBATCH --job-name=ecgswarm
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#
# Two minutes before the time limit, the sweep is stopped and the job goes back into the queue.
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

trap '' USR1  # Until Python is there to handle it, the signal would end the job.

# If your site needs `module load`, or you would rather activate the environment here, this is the place.
python=${ECGSWARM_PYTHON:-python3}

if ! "$python" -P -c 'import orchestrator' 2>/dev/null; then
  echo "Error: $python lacks ecgswarm. Activate its environment before sbatch, or set ECGSWARM_PYTHON." >&2
  exit 2
fi
exec "$python" -P -m orchestrator.cluster.slurm_job "$@"
