"""From a fit to advice: reference points, forecasts, catch options and the overfishing limit."""
