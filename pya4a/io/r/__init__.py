"""R's objects and files, without R."""
