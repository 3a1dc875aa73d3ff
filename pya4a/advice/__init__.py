"""Reference points, stock status, forecasts and catch options, for any fit or a stock."""
