"""The variables of the groups under `/check`. Each result that is checked adds three series on `day`."""

from velproj.core.flags import NullVerdict
from velproj.core.variables import Table, Variable

#: The series of a result, by the suffix of their names.
SERIES = {"": "as found", "_twin": "as found in the twin", "_truth": "the twin's truth"}

VARIABLES: Table = {
    "finding": Variable(None, "what the check found, a sentence at a time"),
    "day": Variable(None, "start of a sampled day (UTC)", "time"),
    "quantity": Variable(
        None, "result that is checked", comment="Its daily values are in NAME, NAME_twin and NAME_truth."
    ),
    "cycle": Variable(None, "what a result may vary with"),
    "case": Variable(None, "the real inputs, and then each null test"),
    "twin_bias": Variable("1", "mean found in the twin over the true mean, less 1"),
    "result_range": Variable("1", "largest daily value of the result over the smallest"),
    "twin_range": Variable("1", "largest daily value over the smallest, of the twin's result over its truth"),
    "result_cycle": Variable("1", "factor by which the result varies with the cycle"),
    "twin_cycle": Variable("1", "factor by which the twin's result over its truth varies with the cycle"),
    "misfit_ratio": Variable("1", "misfit over that with the real inputs, geometric mean over the sample"),
    "result_ratio": Variable("1", "mean of the first quantity over that with the real inputs"),
    "verdict": Variable(None, "how the null did beside the real inputs", flag_values=NullVerdict),
}
