"""Every label that pya4a understands: ages, years, column titles and the names of tables.

Files and DataFrames are both read by these rules. A function here returns None for a label that it
does not know. Its caller must then name that label in a warning or an error, and never guess.
"""
