"""`merge`: join a job's shards into the file that an unbroken run would have written."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from ddproj._errors import ModelError, notify
from ddproj._files import PathLike, expanded, followed
from ddproj.jobs._contents import Contents
from ddproj.jobs._design import Design, Dimension
from ddproj.jobs._file import ResultFile
from ddproj.jobs._hdf5 import Damaged, Header, NotOurs
from ddproj.jobs._job import Job
from ddproj.jobs._lock import sole_writer
from ddproj.jobs._provenance import warn_if_mixed
from ddproj.jobs._question import rebuilt
from ddproj.jobs._result import result_of
from ddproj.jobs._resume import OR_FORCE, check_result_path, explaining_failed_writes, new_file
from ddproj.jobs._shard import in_ranges
from ddproj.jobs._signals import stoppable
from ddproj.jobs._sink import FileSink
from ddproj.jobs._stored import stored_in
from ddproj.jobs._threads import share_out
from ddproj.jobs._verify import chunks_by_machine, damage_of
from ddproj.model import Model, from_toml

_THREADS = 2  # one reads and checks while the other writes


@dataclasses.dataclass
class _Survey:
    """What the files are. None is kept open, since there may be thousands."""

    contents: Contents | None = None  # of the first shard
    finished: dict[int, tuple[Path, Header]] = dataclasses.field(default_factory=dict)
    unfinished: set[int] = dataclasses.field(default_factory=set)
    unread: list[str] = dataclasses.field(default_factory=list)  # why each could not be


def merge(files: PathLike | Iterable[PathLike], out: PathLike, *, force: bool = False) -> Any:
    """Join the shards of one job into a result file, and return it as `read` would.

    Shards that are missing, unfinished or damaged are refused, and named as `sbatch --array=` takes them.

    Parameters
    ----------
    files
        The shards in any order, or a pattern such as `"part-*.h5"` or `"part-{shard}.h5"`.
    force
        Replace a file that is there already.
    """
    check_result_path(Path(out))
    path = followed(out)
    survey = _surveyed(list(dict.fromkeys(map(Path, expanded(files)))), path)
    assert survey.contents is not None and survey.contents.share is not None
    first, among = survey.contents, survey.contents.share.among
    contents = dataclasses.replace(first, share=None, question=None)
    model = from_toml(contents.model, os.fspath(out))
    if len(survey.finished) < among:
        missing = set(range(among)) - survey.finished.keys() - survey.unfinished
        _refuse(among, {"missing": missing, "unfinished": survey.unfinished - survey.finished.keys()}, survey.unread)
    with stoppable(), explaining_failed_writes(path), sole_writer(path):
        if force or not (file := _merged_already(path, contents)):
            with new_file(path, contents, replace=force or path.exists()) as file:
                _copy(survey, file)
                sink = FileSink(_job_of(contents, model, first.question), file)
                sink.job.question.finish(sink)
                sink.complete()
    warn_if_mixed(os.fspath(out), chunks_by_machine(file))
    return result_of(stored_in(file, model))


def _surveyed(paths: list[Path], out: Path) -> _Survey:
    survey, first_path = _Survey(), None
    for path in paths:
        is_out = path.exists() and out.exists() and path.samefile(out)
        try:
            if not path.exists():
                raise NotOurs(f"{path}: no such file")
            file = ResultFile(path)
        except (NotOurs, Damaged) as error:
            survey.unread += [] if is_out else [str(error)]
            continue
        file.close()
        if is_out and file.contents.share:
            raise ModelError(f"{out}: this is one of the shards; choose another name for the merged file")
        if is_out:
            continue  # an earlier merge, which the same pattern has caught
        if file.contents.share is None:
            raise ModelError(f"{path}: this is a whole result, not a shard")
        survey.contents, first_path = survey.contents or file.contents, first_path or path
        if difference := _difference(file.contents, survey.contents):
            raise ModelError(f"{path} and {first_path} are shards of different jobs: {difference}")
        if file.complete:
            survey.finished.setdefault(file.contents.share.number, (path, file.header))
        else:
            survey.unfinished.add(file.contents.share.number)
    if survey.contents is None:
        raise ModelError("merge: there is no shard to join" + "".join(f"; {cause}" for cause in survey.unread[:3]))
    return survey


def _difference(one: Contents, other: Contents) -> str | None:
    assert one.share and other.share
    if difference := one.difference(other.model, other.settings, other.seed):
        return difference
    if one.share.among != other.share.among:
        return f"it is one of {one.share.among} shards, not of {other.share.among}"
    if one.chunk != other.chunk:
        return f"its chunks have {one.chunk:,} runs, not {other.chunk:,}; give every shard the same --chunk"
    if (one.layout, one.question) != (other.layout, other.question):
        is_same_version = one.version == other.version
        return "its arrays differ" if is_same_version else f"ddproj {one.version} laid it out, not {other.version}"
    return None


def _refuse(among: int, kinds: dict[str, set[int]], causes: list[str]) -> NoReturn:
    listed = "; ".join(f"{kind}: {in_ranges(numbers)}" for kind, numbers in kinds.items() if numbers)
    wanted = set().union(*kinds.values())
    raise ModelError(
        f"merge: {len(wanted):,} of {among:,} shards are not ready ({listed}). "
        + "".join(f"{cause}. " for cause in causes[:3])
        + f"Run them again, as with --shard auto/{among} under sbatch --array={in_ranges(wanted)}"
    )


def _merged_already(path: Path, contents: Contents) -> ResultFile | None:
    """None if the name is free, or holds a poorer copy of the same job."""
    if not path.exists():
        return None
    try:
        file = ResultFile(path)
    except ModelError as error:
        raise ModelError(f"{error}; {OR_FORCE}") from None
    difference = file.contents.difference(contents.model, contents.settings, contents.seed)
    if difference or file.contents.share:
        raise ModelError(f"{path}: the file holds another job ({difference or file.contents.share}); {OR_FORCE}")
    if not file.complete or damage_of(file):
        return None
    notify(f"{path} is finished already")
    return file


def _copy(survey: _Survey, file: ResultFile) -> None:
    """Every part is checked on its way."""
    first, damaged, causes = survey.contents, set(), []
    copied: dict[str, list[int]] = {}  # chunks, by the machine that computed them
    assert first is not None and first.share is not None
    share = first.share

    def copy(number: int, stop: Any) -> None:
        path, header = survey.finished[number]
        contents = header.contents
        with contextlib.closing(ResultFile(path, header=header)) as shard:
            bad = [
                shard.describe(name, at)
                for name, parts in contents.parts.items()
                for at, index in enumerate(parts.held.tolist())
                if not stop.is_set() and not file.copy_part(name, index, shard, at)
            ]
            credits = shard.credits()
        if bad or None in credits or not shard.complete:
            damaged.add(number)
            causes.append(f"{path} is damaged: {bad[0] if bad else 'its provenance'}")
            return
        for machine, chunks in credits.items():
            copied.setdefault(str(machine), []).extend(contents.chunks.held[chunks].tolist())

    file.reserve()
    share_out(iter(survey.finished), lambda: copy, _THREADS, meanwhile=file.sync)
    if damaged:
        _refuse(share.among, {"damaged": damaged}, causes)
    file.write_checksums()
    for machine, chunks in copied.items():
        file.credit(chunks, machine)
        file.flag(chunks)


def _job_of(contents: Contents, model: Model, described: Any) -> Job:
    """Enough of it to sum up: its design has the right number of points, whose values are in the file."""
    question = rebuilt(described)
    points = Dimension("point", contents.runs // math.prod(question.repeats.values()), {})
    return Job(model, Design((points,)), question, contents.known_seed)
