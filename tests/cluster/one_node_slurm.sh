#!/usr/bin/env bash
# Run a tiny workflow on a private one-node Slurm, and check that its results equal a local run's.
# Needs root and Debian's slurm-wlm, munge and iproute2:   ./run tests/cluster/one_node_slurm.sh
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

# Slurm listens on every address, so it gets namespaces of its own, with nothing but loopback in them.
# Its daemons end with the process namespace.
if [ "${1:-}" != inside ]; then
    exec unshare --net --mount --pid --fork --kill-child --mount-proc "${BASH_SOURCE[0]}" inside
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
mkdir "$work"/{etc,state,spool,munge,local,cluster}
head -c 128 /dev/urandom >"$work/munge/key"
chmod 400 "$work/munge/key"
cat >"$work/etc/slurm.conf" <<EOF
ClusterName=ccasep
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge/socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=43200
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
EOF
mount --bind "$work/etc" /etc/slurm
munged --force --key-file="$work/munge/key" --socket="$work/munge/socket" --pid-file="$work/munge/pid" \
    --log-file="$work/munge/log" --seed-file="$work/munge/seed"
slurmctld
slurmd -N localhost
for _ in $(seq 30); do
    [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ] && break
    sleep 1
done

export PYTHONPATH=$root/workflow:$root/tests
python -c 'import running, yaml; print(yaml.safe_dump(running.fault_config()))' >"$work/config.yaml"
run=(timeout --kill-after 10 1500 python -m snakemake results/tiny/summary.json --snakefile "$root/Snakefile"
    --configfile "$work/config.yaml" --quiet rules)
(cd "$work/local" && "${run[@]}" --cores 2)
(cd "$work/cluster" && "${run[@]}" --profile "$root/profiles/slurm" --slurm-no-account \
    --slurm-status-command squeue --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2)

jobs=$(squeue --noheader --states=COMPLETED | wc -l)
[ "$jobs" -gt 0 ]
python -c 'import running, sys; print(running.assert_same_results(*sys.argv[1:]), "files equal")' \
    "$work"/{local,cluster}/results/tiny
echo "$jobs Slurm jobs gave the same results as a local run."
