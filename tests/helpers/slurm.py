"""A SLURM of one node on loopback, whose daemons, key and configuration are all in one folder."""

import getpass
import ipaddress
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest

CONFIGURATION = """
ClusterName=gfflow
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
CredType=cred/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=5
NodeName={host} NodeAddr={address} CPUs=4 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"after {seconds} s, still waiting for {what}"
        time.sleep(0.2)


def _free_ports(address):
    with socket.create_server((address, 0)) as one, socket.create_server((address, 0)) as two:
        return one.getsockname()[1], two.getsockname()[1]


@contextmanager
def _daemon(folder, name, *arguments):
    program = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, f"{name} is not installed. On Debian: apt-get install slurm-wlm munge"
    with open(folder / f"{name}.log", "w") as log:
        process = psutil.Popen([program, *arguments], stdout=log, stderr=log, process_group=0)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except psutil.TimeoutExpired:
            process.kill()


def _cancel_all_jobs():
    if jobs := output_of("squeue", "--noheader", "--format=%i").split():
        output_of("scancel", *jobs)
    wait_until(lambda: not output_of("squeue", "--noheader"), "the jobs to end")


@contextmanager
def running_slurm(folder):
    """Inside, `sbatch` and the other commands talk to this SLURM, and to no other."""
    host = socket.gethostname()
    address = socket.gethostbyname(host)  # SLURM can listen only there, or everywhere
    assert ipaddress.ip_address(address).is_loopback, f"{host} must resolve to a loopback address"
    settings = {"host": host.split(".")[0], "address": address, "ports": _free_ports(address)}
    text = CONFIGURATION.format(folder=folder, user=getpass.getuser(), **settings)
    (folder / "slurm.conf").write_text(text)
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    munge = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
            patch.delenv(name)
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        munge += ["--foreground", f"--socket={folder}/munge.socket", f"--origin={address}"]
        stack.enter_context(_daemon(folder, "munged", *munge))
        wait_until((folder / "munge.socket").exists, f"munged (see {folder})")
        daemons = [stack.enter_context(_daemon(folder, n, "-D")) for n in ("slurmctld", "slurmd")]
        state = "sinfo", "--noheader", "--format=%t"
        wait_until(lambda: output_of(*state) == "idle", f"the node (see {folder})")
        stack.callback(_cancel_all_jobs)
        sockets = [each for daemon in daemons for each in daemon.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {address}
        yield
