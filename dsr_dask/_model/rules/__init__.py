"""Reset protocols, and the tables that the engines read in their place. Start at `protocol`.

On the infinite line, `line_tabulator` makes a `LineTable`. In every other space, `site_tabulator`
makes a `SiteTable`. The pairs cannot be merged, since a table's digest labels the random streams.

A *state* of a rule is one value of its memory. States are numbered from 0, the starting one. A
*zone* is a set of sites on which the rule gives the same answers.
"""
