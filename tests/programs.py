"""The real programs that some tests run. CI has them; elsewhere those tests skip."""

import os
import shutil
from importlib.util import find_spec

import pytest

_REQUIRED = os.environ.get("RBO_DIST_TEST_PROGRAMS") == "required"

needs_calculix = pytest.mark.skipif(
    not (_REQUIRED or shutil.which("ccx")), reason="needs CalculiX: apt-get install calculix-ccx"
)
needs_opensees = pytest.mark.skipif(
    not (_REQUIRED or find_spec("openseespy")),
    reason="needs OpenSeesPy: apt-get install libblas3 liblapack3; pip install -e '.[opensees]'",
)
