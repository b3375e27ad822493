"""Training networks. Only this package needs torch."""
