#!/usr/bin/env bash
# A private one-node Slurm on loopback, to try studies on. Needs root, and Debian's
# slurmctld, slurmd, slurm-client and munge.
#
#   eval "$(bash private-slurm.sh start DIR)"     # sets SLURM_CONF
#   bash private-slurm.sh stop DIR
set -euo pipefail
usage="usage: private-slurm.sh start|stop DIR"
action=${1:?$usage}
dir=$(realpath -m -- "${2:?$usage}")
export SLURM_CONF=$dir/slurm.conf
host=$(hostname -s)

fail() { echo "private-slurm.sh: $*" >&2; exit 1; }
free_port() { python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'; }
# A daemon that has ended stays listed as a zombie where nothing reaps it, as in a container.
alive() { [[ $(cat "/proc/$2/stat" 2>/dev/null) == "$2 ($1) "[^Z]* ]]; }

# Daemons write to the folder as they exit, so it is safe to remove only after this returns.
end_daemon() {
    local pid
    pid=$(cat "$dir/$1.pid" 2>/dev/null) || return 0
    for signal in TERM KILL; do
        if alive "$1" "$pid"; then kill -s "$signal" "$pid" 2>/dev/null || true; fi
        for _ in $(seq 100); do alive "$1" "$pid" || return 0; sleep 0.1; done
    done
    fail "$1 (process $pid) does not end"
}

stop() {
    timeout 10 scancel --me 2>/dev/null || true
    for _ in $(seq 50); do [[ -n $(timeout 2 squeue -h 2>/dev/null) ]] || break; sleep 0.2; done
    for daemon in slurmd slurmctld munged; do end_daemon "$daemon"; done
}

start() {
    [[ $EUID -eq 0 ]] || fail "this needs root"
    [[ $dir =~ ^[[:alnum:]_./-]+$ ]] || fail "slurm.conf cannot hold the path $dir: use a plain one"
    [[ ! -e $SLURM_CONF ]] || fail "$dir already holds a Slurm: use a new folder"
    # The daemons listen wherever the host name points.
    address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }')
    [[ $address == 127.* ]] || fail "$(hostname) resolves to '$address', which is not loopback"
    mkdir -p "$dir/state" "$dir/spool"
    (umask 077; head -c 1024 /dev/urandom > "$dir/munge.key")
    cat > "$SLURM_CONF" <<CONF
ClusterName=private
SlurmctldHost=$host($address)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName=$host NodeAddr=$address CPUs=16 RealMemory=65536
PartitionName=local Nodes=$host Default=YES MaxTime=INFINITE State=UP
CONF
    trap stop ERR
    munged --force --key-file="$dir/munge.key" --socket="$dir/munge.socket" \
        --pid-file="$dir/munged.pid" --log-file="$dir/munged.log" --seed-file="$dir/munged.seed" >&2
    slurmctld >&2
    slurmd -N "$host" >&2
    for _ in $(seq 150); do
        if [[ $(sinfo -h -o %t 2>/dev/null) == idle ]]; then
            printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"
            return
        fi
        sleep 0.2
    done
    stop
    fail "the node did not come up; the logs are in $dir"
}

case $action in
    start | stop) "$action" ;;
    *) fail "$usage" ;;
esac
