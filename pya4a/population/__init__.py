"""The biology that all models share, on plain arrays with age first."""
