#!/bin/bash
# One large MLFMA run on whole nodes.
#
#   sbatch --nodes=16 mlfma.sbatch CASE.toml DIR [options of wavetree run]
#
# Each core gets a rank. With --cpus-per-task=T, every T cores get a rank of T threads.
# `wavetree check CASE.toml --set solver.method=mlfma --ranks P` predicts the memory and the time.
# Near the time limit, or on scancel, the run saves a checkpoint and exits 75: submit it again to go on.
# WAVETREE_LAUNCHER replaces srun, for example with "srun --mpi=pmi2" or "mpiexec".
#SBATCH --job-name=wavetree-mlfma
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --ntasks-per-core=1
#SBATCH --mem=0
#SBATCH --open-mode=append
#SBATCH --time=12:00:00

case_file=${1:?name the case file} folder=${2:?name the results folder}
shift 2
mode=--resume options=()
for option; do
    if [ "$option" != --force ]; then
        options+=("$option")
    elif [ "${SLURM_RESTART_COUNT:-0}" = 0 ]; then  # a requeued job keeps its own work
        mode=--force
    fi
done
read -ra launcher <<<"${WAVETREE_LAUNCHER:-srun}"

threads=$SLURM_CPUS_PER_TASK placement=()
ranks=${SLURM_NTASKS:-$((${SLURM_NTASKS_PER_NODE:-0} * SLURM_JOB_NUM_NODES))}
if ((ranks == 0)); then
    # Nodes differ, and SLURM's CPUs may be hardware threads, so the cores of each node are counted.
    mapfile -t sizes < <(scontrol --oneliner show node "$SLURM_JOB_NODELIST" |
        sed -nE 's/.* CoresPerSocket=([0-9]+).* Sockets=([0-9]+).*/\1*\2/p')
    threads=${threads:-1} cores=() counts=
    for run in ${SLURM_JOB_CPUS_PER_NODE//,/ }; do  # such as 72(x2),36
        IFS='(x)' read -r cpus _ times <<<"$run"
        for ((; ${times:=1} > 0; times--)); do
            size=${sizes[${#cores[@]}]:-$cpus}
            cores+=($((size < cpus ? size : cpus)))
            threads=$((threads < cores[-1] ? threads : cores[-1]))
        done
    done
    for size in "${cores[@]}"; do ranks=$((ranks + size / threads)) counts+=,$((size / threads)); done
    export SLURM_TASKS_PER_NODE=${counts#,}  # mpiexec places the ranks by this
    placement=(--threads-per-core=1)
fi
if [ "${launcher[0]##*/}" = srun ]; then  # it does not inherit --cpus-per-task
    launcher+=("${placement[@]}" ${threads:+"--cpus-per-task=$threads"})
elif ((threads > 1)); then  # Open MPI would bind all threads of a rank to one core
    export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
fi
[ -z "$threads" ] || export OMP_NUM_THREADS=$threads

trap : TERM  # the ranks get the signal too, and need time to save
"${launcher[@]}" -n "$ranks" wavetree run "$case_file" -o "$folder" "$mode" --set solver.method=mlfma "${options[@]}"
