"""The steady Ekman balance, and the variational retrieval of its viscosity (Sentchev et al. 2023)."""
