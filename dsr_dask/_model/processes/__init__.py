"""The kinds of process. Start at `process`, the contract, and then at `walker`.

`walker_grid` turns a call's keywords into walkers, whose types are in `on_line` and `on_sites`.
"""
