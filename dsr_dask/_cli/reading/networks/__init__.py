"""Read the network in a file. Start at `network_file`.

`libraries` has the formats of NetworkX and SciPy. An edge list passes through `rows`, `header`,
`columns` and `edge_list`, in that order.
"""
