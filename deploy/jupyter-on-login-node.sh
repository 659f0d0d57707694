#!/usr/bin/env bash
# JupyterLab on a login node, on loopback, with the Dask dashboard behind the same port and token.
#
#   bash jupyter-on-login-node.sh [PORT]
#
# Run it inside tmux or screen, from an environment with dsr_dask's "all" extra.
set -euo pipefail
port=${1:-$(python -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')}
cat <<TEXT
1. On your own machine:  ssh -N -L $port:127.0.0.1:$port $(id -un)@$(hostname)
2. Open the http://127.0.0.1:$port/lab?token=... link that Jupyter prints below.
3. In a notebook:  client = dsr.cluster("slurm", jobs=4, cores=16), and follow "through Jupyter".

TEXT
exec jupyter lab --no-browser --ip=127.0.0.1 --port="$port" --port-retries=0 "${@:2}"
