#!/bin/bash
# A frequency sweep as a job array, whose last task to end merges the parts into one result.
#
#   sbatch --array=1-8 --ntasks=16 array.sbatch CASE.toml DIR [options of wavetree run]
#
# Task I of N solves every Nth frequency from the Ith, into DIR/part-I. If some tasks fail or run out of
# time, submit the same array again: finished frequencies are not solved twice.
# WAVETREE_LAUNCHER replaces srun, for example with "srun --mpi=pmi2" or "mpiexec".
#SBATCH --job-name=wavetree-array
#SBATCH --array=1-2
#SBATCH --ntasks=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00

case_file=${1:?name the case file} folder=${2:?name the results folder}
shift 2
mode=--resume force=()
for option; do [ "$option" = --force ] && mode=--force force=(--force); done
read -ra launcher <<<"${WAVETREE_LAUNCHER:-srun}"
parts=$SLURM_ARRAY_TASK_COUNT
part=$(((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN) / SLURM_ARRAY_TASK_STEP + 1))

trap : TERM  # the ranks get the signal too, and need time to save
"${launcher[@]}" -n "$SLURM_NTASKS" wavetree run "$case_file" -o "$folder/part-$part" "$mode" \
    --part "$part/$parts" "$@"
status=$?
[ "$status" = 0 ] || [ "$status" = 3 ] || exit "$status"  # 3 is a result too, marked as not converged
wavetree merge --if-ready "${force[@]}" -o "$folder" "$folder"/part-* || exit
exit "$status"
