#!/bin/bash
# A frequency sweep as a job array, whose last task to end merges the parts into one result.
#
#   sbatch --array=1-8 --ntasks=16 array.sbatch CASE.toml DIR [options of wavetree run]
#
# Task I of N solves every Nth frequency from the Ith, into DIR/part-I. If some tasks fail or run out of
# time, submit the same array again, or just those tasks: finished frequencies are not solved twice.
# WAVETREE_LAUNCHER replaces srun, for example with "srun --mpi=pmi2" or "mpiexec".
#SBATCH --job-name=wavetree-array
#SBATCH --array=1-2
#SBATCH --threads-per-core=1
#SBATCH --mem-per-cpu=2G
#SBATCH --open-mode=append
#SBATCH --time=02:00:00

case_file=${1:?name the case file} folder=${2:?name the results folder}
shift 2
mode=--resume options=() force=()
for option; do
    if [ "$option" != --force ]; then
        options+=("$option")
    else
        force=(--force)
        [ "${SLURM_RESTART_COUNT:-0}" != 0 ] || mode=--force  # a requeued task keeps its own work
    fi
done
read -ra launcher <<<"${WAVETREE_LAUNCHER:-srun}"
threads=$SLURM_CPUS_PER_TASK
if [ "${launcher[0]##*/}" = srun ]; then  # it does not inherit --cpus-per-task
    launcher+=(${threads:+"--cpus-per-task=$threads"})
elif ((threads > 1)); then  # Open MPI would bind all threads of a rank to one core
    export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
fi
[ -z "$threads" ] || export OMP_NUM_THREADS=$threads

# DIR remembers its first array, so that some of those tasks, submitted again, get their own parts again.
id=${SLURM_ARRAY_TASK_ID:?submit this script with --array}
array="$SLURM_ARRAY_TASK_MIN $SLURM_ARRAY_TASK_MAX $SLURM_ARRAY_TASK_COUNT"
mkdir -p -- "$folder" || exit 2
ln -s "${force[@]}" -- "$array" "$folder/.array" 2>/dev/null
read -r first last parts < <(readlink -- "$folder/.array")
((first <= SLURM_ARRAY_TASK_MIN && SLURM_ARRAY_TASK_MAX <= last && SLURM_ARRAY_TASK_COUNT <= parts)) ||
    read -r first last parts <<<"$array"
# SLURM does not tell a task its place in a list such as 0,6,16-32. So each claims, by a link, the first
# free part from where evenly spaced numbers would put it.
start=$((last > first ? (id - first) * (parts - 1) / (last - first) : 0))
for ((tried = 0; tried < parts; tried++)); do
    part=$(((start + tried) % parts + 1))
    claim=$folder/.array-$first-$last-$parts-$part
    ln -s -- "$id" "$claim" 2>/dev/null
    [ "$(readlink -- "$claim")" != "$id" ] || break
done
if ((tried == parts)); then
    echo "task $id was not in the array that began $folder; submit that array, or choose another folder" >&2
    exit 2
fi

trap : TERM  # the ranks get the signal too, and need time to save
"${launcher[@]}" -n "${SLURM_NTASKS:-1}" wavetree run "$case_file" -o "$folder/part-$part" "$mode" \
    --part "$part/$parts" "${options[@]}"
status=$?
[ "$status" = 0 ] || [ "$status" = 3 ] || exit "$status"  # 3 is a result too, marked as not converged
mapfile -t numbers < <(seq "$parts")
wavetree merge --if-ready "${force[@]}" -o "$folder" "${numbers[@]/#/"$folder/part-"}" || exit
exit "$status"
