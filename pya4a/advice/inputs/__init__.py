"""The one place that builds the inputs of advice, for every family, an average or a bare stock."""
