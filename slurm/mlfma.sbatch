#!/bin/bash
# One large MLFMA run on whole nodes, with a rank on every core.
#
#   sbatch --nodes=16 mlfma.sbatch CASE.toml DIR [options of wavetree run]
#
# `wavetree check CASE.toml --set solver.method=mlfma --ranks P` predicts the memory and the time.
# Near the time limit, or on scancel, the run saves a checkpoint and exits 75: submit it again to go on.
# WAVETREE_LAUNCHER replaces srun, for example with "srun --mpi=pmi2" or "mpiexec".
#SBATCH --job-name=wavetree-mlfma
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=12:00:00

case_file=${1:?name the case file} folder=${2:?name the results folder}
shift 2
mode=--resume
for option; do [ "$option" = --force ] && mode=--force; done
read -ra launcher <<<"${WAVETREE_LAUNCHER:-srun}"
ranks=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * SLURM_CPUS_ON_NODE))}

trap : TERM  # the ranks get the signal too, and need time to save
"${launcher[@]}" -n "$ranks" wavetree run "$case_file" -o "$folder" "$mode" --set solver.method=mlfma "$@"
