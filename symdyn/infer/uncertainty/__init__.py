"""From the optimum to errors, intervals, draws and predictions."""
