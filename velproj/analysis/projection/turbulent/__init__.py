"""The turbulent method: a noise filter, an ensemble of k-epsilon columns, and the windows they run on."""
