"""CSV files and workbooks, wide and long."""
