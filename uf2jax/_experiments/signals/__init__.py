"""The public kinds of signal. Each describes its measurement as an `Experiment`."""
