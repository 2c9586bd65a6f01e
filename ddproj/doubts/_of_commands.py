"""The wording of doubts about a command's flags and what it prints."""

from ddproj.doubts._wording import Wording

WARNINGS: Wording = {
    "repeated-flag": "{flag} is given more than once; the last, {last}, is used and not {first}",
    "set-and-varied": "{name} is varied, so --set {name} has no effect on it",
    "only-for-plot": "without --replicates, --observed and --output affect only --plot",
    "output-of-map": "a map shows periods or regimes, whatever --output is",
    "runaway-mean": "from step {step} a few runaway replicates decide the mean; go by the median and interval",
}
NOTES: Wording = {
    "unstable-maximum": "That equilibrium is unstable, so the population will not stay there.",
    "no-stochastic-growth-rate": "no stochastic growth rate: {cause}",
    "too-many-for-json": "too many replicates to list: {names} are null in the JSON; -o FILE.h5 stores every replicate",
}
