"""The first stage of reading: from the bytes of a file to rows of cells, which are still text."""
