"""Studies across hosts, and with links cut, against the digits of serial studies.

    sudo .venv/bin/python experiments/hosts/run.py
    sudo .venv/bin/python experiments/hosts/run.py tcp brief_cuts --keep logs

The hosts are network namespaces, which need root and `ip`. They are removed at the end.
"""

import argparse
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from network import NoNetwork
from site_of_hosts import Unmet, open_site
from studies import write_files
from trials import TRIALS

from rbo_dist.operating_system import interrupted_by_termination


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("trials", nargs="*", help=f"by default all: {', '.join(TRIALS)}")
    parser.add_argument("--keep", type=Path, help="a new folder for the hosts' files and logs")
    options = parser.parse_args()
    if unknown := set(options.trials) - set(TRIALS):
        parser.error(f"unknown trial {min(unknown)}. Choose from: {', '.join(TRIALS)}.")
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists. Name a new folder.")
    status = 0
    with ExitStack() as stack:
        stack.enter_context(interrupted_by_termination())  # or `kill` would leave the namespaces
        folder = options.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        try:
            site = stack.enter_context(open_site(folder))
        except NoNetwork as error:
            print(f"Cannot make the hosts: {error}", file=sys.stderr)
            return 2
        write_files(site)
        for name in options.trials or TRIALS:
            try:
                for line in TRIALS[name](site):
                    print(f"{name}: {line}", flush=True)
            except Unmet as error:
                print(f"{name}: FAILED: {error}", flush=True)
                status = 1
    return status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("Interrupted. The hosts are removed.", file=sys.stderr)
        sys.exit(130)
