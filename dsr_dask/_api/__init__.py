"""The public functions. Each checks its arguments and joins the layers below.

Start at `sweep_and_solve`, and at `session`, which runs a call's jobs on top of its store.
"""
