import os


def load(x):
    assert "REPLAY_ONLY" not in os.environ
    return 2 * x
