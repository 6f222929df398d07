"""The shallow-water model of Spitz & Klinck (1998), with its tangent-linear model and adjoint."""
