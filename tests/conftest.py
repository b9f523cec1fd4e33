import os
import signal
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
SHARES = 48


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that take minutes")
    parser.addoption(
        "--slow-share",
        metavar="COMMIT",
        type=lambda commit: int(commit, 16) % SHARES,
        help=f"also run one in {SHARES} of the slow tests, chosen by a commit's hash",
    )


def pytest_configure(config):
    os.environ.setdefault("ESSPLAN_CACHE", str(config.rootpath / ".pytest_cache/essplan"))  # not the user's
    # A run that a shell starts in the background ignores Ctrl-C, and so would the commands under test.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    if config.getoption("--slow"):
        return
    slow, share = (
        [item for item in items if item.get_closest_marker("slow")],
        config.getoption("--slow-share"),
    )
    # Neighbours are cases of one test and take alike, so every share gets its part of each.
    chosen = [] if share is None else slow[share::SHARES]
    config.hook.pytest_deselected(items=[item for item in slow if item not in chosen])
    # The long ones go first, so that no worker is left alone with one at the end.
    items[:] = chosen + [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and data, which lies beside the checkout."""
    if not SHARED.is_dir():
        reason = "the reference cases are not at ../shared"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return SHARED
