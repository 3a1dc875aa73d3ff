"""The Lowestoft format: each table is a file, listed in an index file or named as in SAM."""
