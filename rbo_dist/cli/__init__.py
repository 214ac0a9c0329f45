"""The `rbo-dist` command. Each subcommand imports what it needs, so that --help is quick."""

import argparse
import gc
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from rbo_dist import __version__
from rbo_dist.cli import console, usage
from rbo_dist.errors import InputError, ModelError, StudyError
from rbo_dist.fields import STORE_NAME
from rbo_dist.shipped import catalogue, example_files

if TYPE_CHECKING:
    import xarray

    from rbo_dist.cli.reporter import Reporter
    from rbo_dist.study.store.table import Table


class Exit(IntEnum):
    SUCCESS = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    NOT_SHOWN_SAFE = 4
    INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    console.replace_missing_letters()
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if "handler" not in options and not rest:
        parser.print_help(sys.stderr)
        return Exit.BAD_INPUT
    # Overrides may stand on both sides of a flag, which argparse does not allow for by itself.
    if rest and ("words" not in options or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if "words" in options:
        options.words += rest
    # Or somebody else's program calls this, and has threads and garbage of its own.
    options.owns_process = "numpy" not in sys.modules
    try:
        status = options.handler(options)
        sys.stdout.flush()
        return int(status)
    except InputError as error:
        print(f"rbo-dist: {error}", file=sys.stderr)
        return Exit.BAD_INPUT
    except StudyError as error:
        print(f"rbo-dist: {error} Stored runs are kept; the same command resumes.", file=sys.stderr)
        return Exit.FAILED
    except KeyboardInterrupt:
        print("\nrbo-dist: interrupted. The same command resumes.", file=sys.stderr)
        return Exit.INTERRUPTED
    except BrokenPipeError:  # as in `rbo-dist list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.FAILED
    except OSError as error:
        if error.errno not in console.NO_ROOM:
            raise
        console.tell_of_full_disk(error)
        return Exit.FAILED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rbo-dist",
        description="Find the cheapest design that is reliable enough.",
        epilog=usage.MAIN,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"rbo-dist {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, text: str, epilog: str, words: str = "") -> argparse.ArgumentParser:
        own = commands.add_parser(
            name,
            help=text,
            description=text,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if words:
            own.add_argument("words", nargs="*", metavar=words, help="see below")
        if name not in ("report", "init", "status", "compare"):
            own.add_argument(
                "--config-dir",
                "-cd",
                action="append",
                default=[],
                type=_folder,
                metavar="DIR",
                help="a folder with more choices in problem/, method/, cluster/ or study/",
            )
        return own

    text = "write a commented problem and study, or a shipped example, to start from"
    init = command("init", text, usage.init(example_files()))
    init.add_argument("folder", type=Path, metavar="DIR", help="made if it does not exist")
    text = "an example, or a shipped problem"
    init.add_argument("--from", dest="example", metavar="NAME", help=text)
    init.set_defaults(handler=_init)
    text = "validate and describe a problem or a study, without solving it"
    check = command("check", text, usage.CHECK, "KEY=VALUE")
    text = "call the model once, and show what it was given and what was read"
    check.add_argument("--call", action="store_true", help=text)
    check.set_defaults(handler=_check)
    run = command("run", "make one run or a sweep", usage.RUN, "KEY=VALUE")
    run.add_argument("--json", action="store_true", help="print the runs as a JSON list")
    text = "exit with status 4 if a check is missed or too coarse"
    run.add_argument("--strict", action="store_true", help=text)
    run.add_argument("--no-page", action="store_true", help="write no page and no figures")
    run.add_argument("--cfg", "-c", choices=["job"], help="print the composed config, and stop")
    run.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)
    run.add_argument("--multirun", "-m", action="store_true", help="accepted, and never needed")
    run.set_defaults(handler=_run)
    text = "make the tables of a paper, or of all, beside the published values"
    command("reproduce", text, usage.REPRODUCE, "PAPER|KEY=VALUE").set_defaults(handler=_reproduce)
    report = command(
        "report", "make the page, tables and figures from stored results", usage.REPORT
    )
    report.add_argument(
        "folder", type=Path, metavar="DIR", help="the 'out' of a run or reproduction"
    )
    report.set_defaults(handler=_report)
    text = "show how far a running or stopped study has come, and why runs failed"
    status = command("status", text, usage.STATUS)
    status.add_argument("folder", type=Path, metavar="DIR", help="the 'out' of the study")
    status.add_argument("--json", action="store_true", help="print one JSON object")
    status.set_defaults(handler=_status)
    text = "show what differs between two studies, in their input and their results"
    compare = command("compare", text, usage.COMPARE)
    compare.add_argument("folders", type=Path, nargs=2, metavar="DIR", help="each study's 'out'")
    compare.add_argument("--json", action="store_true", help="print one JSON object")
    compare.set_defaults(handler=_compare)
    text = "compute again the stored runs that an earlier release got wrong"
    again = command("recompute", text, usage.RECOMPUTE)
    again.add_argument("folder", type=Path, metavar="DIR", help="the 'out' of the study")
    again.add_argument("words", nargs="*", metavar="cluster=VALUE", help="see below")
    again.set_defaults(handler=_recompute)
    text = "list the problems, methods, studies, clusters, examples and papers"
    command("list", text, usage.LIST).set_defaults(handler=_list)
    return parser


def _folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text)


@contextmanager
def _importing(options: argparse.Namespace) -> Iterator[None]:
    """The libraries' objects live to the end, so the garbage collector need never look at them."""
    if not options.owns_process:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run(options: argparse.Namespace) -> Exit:
    from rbo_dist.cli.reporter import Reporter, reporter

    if not options.owns_process or options.cfg:
        return _run_and_report(options, Reporter())
    with _importing(options):
        _load_blas()
    with reporter(partial(_import_report, page=not options.no_page)) as fork:
        return _run_and_report(options, fork)


def _load_blas() -> None:
    """With the one thread that runs use. Others would spin for a while, on the report's core."""
    is_unset = "OPENBLAS_NUM_THREADS" not in os.environ
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        import_module("scipy.linalg")
    finally:
        if is_unset:
            del os.environ["OPENBLAS_NUM_THREADS"]


def _import_report(page: bool) -> None:
    import_module("rbo_dist.report.publish")
    if page:
        from rbo_dist.report.figures.side_by_side import prepare

        prepare()


def _run_and_report(options: argparse.Namespace, reporter: "Reporter") -> Exit:
    with _importing(options):
        import yaml

        from rbo_dist.study.keys.sweep import entries_from_overrides, read_sweep
        from rbo_dist.study.plan import composed_config, make_plan
        from rbo_dist.study.runner import Runner

    sweep = read_sweep(
        entries_from_overrides(options.words, options.config_dir), options.config_dir
    )
    if options.cfg:
        print(yaml.safe_dump(composed_config(sweep), sort_keys=False, allow_unicode=True), end="")
        return Exit.SUCCESS
    with _importing(options):  # the method, and what the problem needs
        plan = make_plan(sweep)
    with Runner() as runner:
        table = runner.table(plan)
    if options.json:
        print(reporter.call(_runs_as_json, table))
    print(f"Results: {plan.out}\n", file=sys.stderr)
    show, page = not options.json, not options.no_page
    return reporter.call(_publish, table, plan.out, show, page, options.strict)


def _runs_as_json(table: "Table") -> str:
    from rbo_dist.report.runs import run_objects

    return json.dumps(run_objects(table.dataset()), indent=1)


def _publish(table: "Table", out: Path, show: bool, page: bool, strict: bool) -> Exit:
    from rbo_dist.cli.reporter import is_reporter
    from rbo_dist.report.publish import publish_study
    from rbo_dist.report.study import Study

    publish_study(dataset := table.dataset(), out, show, page, may_fork=is_reporter())
    status = _exit_of(dataset)
    if strict and status == Exit.SUCCESS and Study(dataset).unconfirmed.any():
        print(
            "rbo-dist: --strict: a check is missed or too coarse, or a constraint is broken.",
            file=sys.stderr,
        )
        return Exit.NOT_SHOWN_SAFE
    return status


def _recompute(options: argparse.Namespace) -> Exit:
    from rbo_dist.report.publish import publish_study
    from rbo_dist.study.errata import errata_of
    from rbo_dist.study.keys.sweep import entries_from_overrides
    from rbo_dist.study.plan import make_plan
    from rbo_dist.study.runner import Runner
    from rbo_dist.study.store.zarr_store import open_results
    from rbo_dist.study.stored_sweep import stored_sweep

    out, entries = options.folder.expanduser(), entries_from_overrides(options.words)
    out = out.parent if out.name == STORE_NAME else out
    for key in (key for key in entries if key.split(".")[0] != "cluster"):
        raise InputError(f"{key}: the store says what to compute. Give only keys of the cluster.")
    stored = open_results(out)
    if not (cells := errata_of(stored).cells):
        print(f"{out}: no run is known to be wrong, so none was computed.")
        return Exit.SUCCESS
    plan = make_plan(stored_sweep(stored, out, tuple(options.config_dir)).updated(entries))
    with Runner() as runner:
        dataset = runner.recompute(plan, cells)
    publish_study(dataset, out)
    return _exit_of(dataset)


def _exit_of(dataset: "xarray.Dataset") -> Exit:
    statuses = set(dataset["status"].values.reshape(-1))
    if "failed" in statuses:
        return Exit.FAILED
    return Exit.SUCCESS if statuses == {"converged"} else Exit.NOT_CONVERGED


def _reproduce(options: argparse.Namespace) -> Exit:
    from rbo_dist.papers.reproduce import reproduce
    from rbo_dist.study.keys.sweep import entries_from_overrides

    papers = [word for word in options.words if "=" not in word]
    entries = entries_from_overrides(word for word in options.words if "=" in word)
    return Exit.SUCCESS if reproduce(papers, entries, options.config_dir) else Exit.FAILED


def _report(options: argparse.Namespace) -> Exit:
    from rbo_dist.papers.reproduce import report

    return Exit.SUCCESS if report(options.folder) else Exit.FAILED


def _status(options: argparse.Namespace) -> Exit:
    with _importing(options):
        from rbo_dist.report.status import status_of, status_text
        from rbo_dist.report.tables import show_text

    found = status_of(options.folder)
    show_text(json.dumps(found, indent=1) if options.json else status_text(found))
    return Exit.SUCCESS


def _compare(options: argparse.Namespace) -> Exit:
    with _importing(options):
        from rbo_dist.report.compare import comparison_of, comparison_text
        from rbo_dist.report.tables import show_text

    found = comparison_of(*options.folders)
    show_text(json.dumps(found, indent=1) if options.json else comparison_text(found).rstrip())
    return Exit.SUCCESS


def _init(options: argparse.Namespace) -> Exit:
    from rbo_dist.cli.starter import write_starter

    print(write_starter(options.folder, options.example))
    return Exit.SUCCESS


def _check(options: argparse.Namespace) -> Exit:
    from rbo_dist.cli.describe import describe_sweep
    from rbo_dist.cli.one_call import describe_calls
    from rbo_dist.study.keys.sweep import entries_from_overrides, read_sweep

    entries = entries_from_overrides(options.words, options.config_dir)
    sweep = read_sweep(entries, options.config_dir)
    print(describe_sweep(sweep), flush=True)
    if options.call:
        try:
            print(f"\n{describe_calls(sweep)}")
        except ModelError as error:
            print(f"rbo-dist: {error}", file=sys.stderr)
            return Exit.FAILED
    return Exit.SUCCESS


def _list(options: argparse.Namespace) -> Exit:
    for heading, choices in catalogue(options.config_dir).items():
        width = max(map(len, choices), default=0)
        lines = [f"  {name:<{width}}  {text}".rstrip() for name, text in choices.items()]
        print(heading, *lines, "", sep="\n")
    return Exit.SUCCESS
