"""The second stage of reading: from the cells of a sheet to tables labelled by age and year.

The modules act in this order:

1. `arrangement` stacks tables that lie side by side.
2. `blocks` finds each table's captions, header and rows.
3. `header` gives each column one title and its units.
4. `columns` decides which columns hold labels, and which hold numbers.
5. `grid` finds the age and year of each number, and `values` makes an array of them.

`named_tables` runs them, and names each table. The words that they recognise are in
`pya4a.objects.labels`, because a user's DataFrame is read by the same rules.
"""
