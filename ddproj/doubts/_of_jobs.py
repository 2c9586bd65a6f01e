"""The wording of doubts about designs and result files."""

from ddproj.doubts._wording import Wording

WARNINGS: Wording = {
    "initial-not-kept": "this job was given its own initial, but the model in it starts as its file did",
    "weights-not-used": "the column {column} is left out; if it weighs the draws, give its log as .log_weight",
    "range-of-one": (
        "the last number of {text} is the count of points, not the step between them, so there is only {first:g}; "
        "for steps of 1 write {first:g}:{last:g}:{count}"
    ),
    "misspelt-draws": "the column {column} is left out; unless it is renamed, {meant} keeps the model's value",
    "unfinished": "{path} is unfinished: {progress:.0%} is done; run its command again to finish it",
    "lost-warnings": "its job's warnings are damaged; run its command again to restore them",
    "partial-warnings": (
        "some runs were stored by an earlier release, which kept nothing to warn from, so any warnings of the runs "
        "leave those out; look at status, or run the job again with --force"
    ),
    "mixed-machines": (
        "its chunks were computed by different processors or versions ({machines}). "
        "Their last digits may differ, and chaotic runs may differ wholly"
    ),
    "foreign-checkpoint": (
        "the checkpoint is from another processor or other versions ({machine}). "
        "The last digits may differ from an unbroken run's, and a chaotic run may differ wholly"
    ),
    "other-version": "begun with ddproj {version}; runs computed from here on may differ in their last digits",
    "no-checksums": "format version 1 has no checksums, so only chunks that were never written could be looked for",
}
NOTES: Wording = {
    "rows-not-draws": "the first {count:,} row(s) are {what}, and are left out",
    "weighted-draws": "the {count:,} draws are resampled by their weights, and are worth about {worth:,.0f} equal ones",
    "not-drawn": "no column gives {names}, so the model's values are kept",
    "pooled-chains": "{chains} chains are pooled, with {count:,} draws in all",
    "first-index": "the columns of {names} count from {first}, so {column} is the model's {target}",
    "no-such-parameters": "left out, as they name no parameter: {columns}",
    "blank-in-scenario": "where a scenario gives no {targets}, it keeps the model's value",
}
