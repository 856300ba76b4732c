"""Shares the solver's process, and its results, between tests.

Starting that process takes longer than most solves here, and many tests rig the same small scene
before they do what they are about. Every result still comes from the real solver.
"""

import hashlib

from opthandles.solver.process import SolverJob, warm_children

_LARGEST = 2**22  # in bytes. Larger results come from real scenes, which few tests repeat.
_results = {}
stop = warm_children.stop


def share(monkeypatch, also_within_test):
    """Keep the process when a file is opened, and answer solves that an earlier test has run.

    By default, what one test solves twice is run again, so that it can compare the two.
    """
    send, result, asked, inputs = SolverJob._send, SolverJob.result, set(), {}

    def send_or_answer(job):
        # The mesh's file holds a digest of the examples too.
        given = job.folder.mesh.read_bytes() + job.folder.task.read_bytes()
        inputs[job.folder] = digest = hashlib.sha256(given).digest()
        if digest in _results and (also_within_test or digest not in asked):
            job.folder.result.write_bytes(_results[digest])
            job.folder.done.touch()
        else:
            send(job)
        asked.add(digest)

    def result_remembered(job):
        found = result(job)
        if job.folder.result.stat().st_size <= _LARGEST:
            _results[inputs[job.folder]] = job.folder.result.read_bytes()
        return found

    monkeypatch.setattr(warm_children, "stop", lambda: None)
    monkeypatch.setattr(SolverJob, "_send", send_or_answer)
    monkeypatch.setattr(SolverJob, "result", result_remembered)
