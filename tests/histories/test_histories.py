"""Whatever came before it, a call gives what a new process would, or is refused."""

import contextlib
import os
import sys

import pytest
from history import JOBS, User, history
from project import Job

SEED = int(os.environ.get("HISTORIES_SEED", 0))  # another one gives other histories
EDITS = int(os.environ.get("HISTORIES_EDITS", 4))  # with 16, each history edits every fact

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs fork")


def follow(job, steps, folder):
    with contextlib.closing(User(job, folder)) as user:
        for count, step in enumerate(steps, 1):
            try:
                user.take(step)
            except Exception as error:
                error.add_note(f"After: {steps[:count]}")
                raise


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS, ids=str)
def test_a_history(job, tmp_path):
    follow(job, history(job, SEED, EDITS), tmp_path)


@pytest.mark.guard
@pytest.mark.parametrize(
    "job", [Job("minimize", True, True), Job("study file", False, True)], ids=str
)
def test_a_short_history(job, tmp_path):
    follow(job, history(job, SEED + 4, edits=1), tmp_path)
