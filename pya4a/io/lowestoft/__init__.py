"""The Lowestoft format of ICES: a file a table, named by an index file or by SAM's names."""
