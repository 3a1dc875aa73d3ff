"""A working group's year: one file that describes an assessment, and all that is made from it."""
