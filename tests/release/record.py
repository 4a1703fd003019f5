"""Record a release's answers and stored objects. Put that release's own checkout first on the path:

PYTHONPATH=<checkout>:tests python tests/release/record.py <commit> [<format version>]
"""

import importlib
import json
import pickle
import sys
import warnings

from answers import plain
from support import REFERENCE

import mwinfer as mw


def record(commit, version=None):
    calls = importlib.import_module(f"calls_of_{commit}")
    lines = (f"{json.dumps(name)}: {json.dumps(plain(call(calls.data())))}" for name, call in calls.CALLS.items())
    (REFERENCE / f"release-{commit}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    if version:
        opened = pickle.loads(pickle.dumps(calls.to_store(calls.data())))
        stored = {name: (own, plain(calls.reopened(name, own))) for name, own in opened.items()}
        (REFERENCE / f"format-{version}.pickle").write_bytes(pickle.dumps(stored))
        reports = {name: (own, repr(own)) for name, own in calls.reports_to_store(calls.data()).items()}
        (REFERENCE / f"format-{version}-reports.pickle").write_bytes(pickle.dumps(reports))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(*sys.argv[1:])
    print("Recorded from", mw.__file__)
