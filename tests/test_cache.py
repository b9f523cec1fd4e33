import numpy as np
import pytest

from essplan.io.cache import cache_folder, cached


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Tells whether the arrays had to be made."""
    monkeypatch.setenv("ESSPLAN_CACHE", str(tmp_path / "cache"))
    arrays = {"first": np.arange(40.0), "second": np.array(["a", "b"])}

    def fetch(source="1"):
        made = []
        found = cached("entry", source, lambda: made.append(1) or arrays)
        assert {k: v.tolist() for k, v in found.items()} == {k: v.tolist() for k, v in arrays.items()}
        return bool(made)

    return fetch


def test_an_entry_is_made_once_and_replaced_when_its_source_changes(fetch, tmp_path):
    assert [fetch(source) for source in "11221"] == [True, False, True, False, True]
    assert [file.name for file in (tmp_path / "cache").iterdir()] == ["entry.npz"]


def test_no_damage_to_an_entry_changes_what_is_read(fetch, tmp_path):
    fetch()
    path = tmp_path / "cache/entry.npz"
    whole = path.read_bytes()
    for at in range(0, len(whole), 7):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x11]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            fetch()
            assert not fetch()


def test_an_entry_that_holds_a_pickle_is_not_read(fetch, tmp_path):
    fetch()
    with np.load(tmp_path / "cache/entry.npz") as archive:
        entry = {**archive, "first": archive["first"].astype(object)}
    np.savez(tmp_path / "cache/entry.npz", **entry)
    assert fetch()


def test_a_cache_that_cannot_be_written_costs_only_time(fetch, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert fetch() and fetch()


def test_the_cache_can_be_turned_off(fetch, monkeypatch):
    monkeypatch.setenv("ESSPLAN_CACHE", "off")
    assert cache_folder() is None and fetch() and fetch()
