"""Each call would go on for many minutes, unless a second thread runs and its Ctrl-C is seen."""

import subprocess
import sys

import pytest

SCRIPT = """
import os, signal, threading
import keedmd, numpy as np

logs = keedmd.System("pendulum").simulate(8)
small = keedmd.Model.linear(0.1, A=[[0, 1], [-1, -1]], B=[[0], [1]])
samples = np.zeros((2_000_000, 2))
n = 200  # Undamped and barely steered, so that the Riccati equation settles slowly.
large = keedmd.Model.linear(0.1, A=np.eye(n, k=1) - np.eye(n, k=-1), B=1e-9 * np.eye(n, 1))

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    {call}
except KeyboardInterrupt:
    print(keedmd.fit(logs, method="dmdc").summary["method"])
"""

CALLS = {
    "fit": "keedmd.fit(logs, network={'steps': 10**7})",
    "predict": "keedmd.predict(small, samples, samples[:, 0], horizon=1_000_000)",
    "simulate": "keedmd.System('cart-pole').simulate(1_000_000)",
    "set up": "keedmd.Mpc(large, horizon=2, Q=np.ones(n), R=[1], riccati_terminal=True)",
}


DAEMON = """
import atexit, threading, time
atexit.register(lambda: print(keedmd.fit(logs, method="dmdc").summary["method"]))
import keedmd

logs = keedmd.System("pendulum").simulate(8)
mpc = keedmd.Mpc(keedmd.Model.linear(0.1, A=[[0]], B=[[1]]), horizon=2, Q=1, R=1)

def work():
    while True:
        {call}

threading.Thread(target=work, daemon=True).start()
time.sleep(0.3)
"""


@pytest.mark.parametrize(
    "call",
    [
        CALLS["fit"],
        "keedmd.fit(logs.states, logs.inputs, dt=0.01, method='dmdc')",
        "mpc.step({'x0': 1})",
    ],
)
def test_the_interpreter_exits_while_a_daemon_thread_works(run, call):
    done = run(sys.executable, "-c", DAEMON.format(call=call), timeout=60)
    assert (done.stdout, done.stderr) == ("dmdc\n", "")


@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_stops_it_and_the_package_still_works(name):
    script = SCRIPT.format(call=CALLS[name])
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=90
    )
    assert (done.stdout, done.stderr) == ("dmdc\n", "")
