"""The outputs of the complex EOF analysis, and of the correlations and spectra that go with it."""

from velproj.core.flags import EofStatus
from velproj.core.variables import Table, Variable

_PATTERN = "The complex pattern has unit norm over the cells, and its longest vector points east."
_AMPLITUDE = (
    "u + iv = u_mean + i v_mean + the sum over modes of the complex amplitude times the complex pattern."
)
_NORTH = "North's rule of thumb, allowing for gaps and the amplitude's correlation from one step to the next."

VARIABLES: Table = {
    "mode": Variable("1", "number of the mode, by falling variance"),
    "pattern_real": Variable("1", "real (eastward) part of the mode's pattern", comment=_PATTERN),
    "pattern_imag": Variable("1", "imaginary (northward) part of the mode's pattern", comment=_PATTERN),
    "amplitude_real": Variable("m s-1", "real part of the mode's amplitude", comment=_AMPLITUDE),
    "amplitude_imag": Variable("m s-1", "imaginary part of the mode's amplitude", comment=_AMPLITUDE),
    "explained_variance": Variable("m2 s-2", "variance of the mode, summed over the cells"),
    "explained_variance_error": Variable("m2 s-2", "sampling error of the mode's variance", comment=_NORTH),
    "explained_variance_ratio": Variable("1", "fraction of the total variance in the mode"),
    "explained_variance_ratio_error": Variable("1", "sampling error of the mode's fraction", comment=_NORTH),
    "eigen_residual": Variable(
        "1",
        "relative residual of the mode's eigenvalue equation",
        comment="Below 0.01 the mode has converged.",
    ),
    "total_variance": Variable("m2 s-2", "variance of the current, summed over the cells"),
    "u_mean": Variable("m s-1", "mean eastward current"),
    "v_mean": Variable("m s-1", "mean northward current"),
    "count": Variable("1", "number of samples"),
    "status": Variable(
        None,
        "whether the cell is in the analysis",
        flag_values=EofStatus,
    ),
}

# The tables below describe what functions return; the store holds none of it.

COMPLEX_VARIABLES: Table = {
    "pattern": Variable("1", "pattern of the mode, as u + iv", comment=_PATTERN),
    "amplitude": Variable("m s-1", "complex amplitude of the mode", comment=_AMPLITUDE),
}

CORRELATION_VARIABLES: Table = {
    "correlation": Variable("1", "modulus of the complex correlation"),
    "veering": Variable("degree", "mean anticlockwise angle of the second current from the first"),
    "count": Variable("1", "number of samples"),
    "direction": Variable(None, "direction of the separation, relative to the coast"),
    "separation": Variable("m", "distance between the two cells"),
    "along_correlation": Variable("1", "correlation of the along-coast current"),
    "across_correlation": Variable("1", "correlation of the cross-coast current"),
    "pairs": Variable("1", "number of pairs of cells"),
}

SPECTRUM_VARIABLES: Table = {
    "frequency": Variable("s-1", "frequency, in cycles a second"),
    "anticlockwise": Variable("m2 s-1", "spectral density of the anticlockwise part of the current"),
    "clockwise": Variable("m2 s-1", "spectral density of the clockwise part of the current"),
    "rotary_coefficient": Variable("1", "anticlockwise less clockwise density, over their sum"),
    "segments": Variable("1", "number of segments averaged"),
    "degrees_of_freedom": Variable("1", "equivalent degrees of freedom of each density"),
}
