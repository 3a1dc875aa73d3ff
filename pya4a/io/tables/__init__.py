"""The format of CSV files and workbooks: which table holds which slot, and how to write them."""
