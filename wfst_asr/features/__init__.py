"""From samples to frames: spectra and pitch."""
