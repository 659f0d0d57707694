"""The steps that all plots share.

In the order of a call: `keywords` selects cells, `axis_choice` picks the axes, `panels` makes the
figure, `series` splits the data into lines, `lines` draws them, and `drawn_so_far` sets the title
and legend. The other modules supply exact curves, labels, marks and style.
"""
