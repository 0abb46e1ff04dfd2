"""A program written against the first release still runs, and gets the same numbers."""

import importlib
import json

import pytest
from numpy.testing import assert_allclose
from released_results import FOLDER, quietly

import nccbook as ncc


def frozen(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


@pytest.fixture(scope="module")
def today():
    return quietly()


def assert_accepts(now, then, where):
    """Each old call binds as it did, and whatever is new is optional."""
    positional = [
        [p for p in ps if p[1] != "KEYWORD_ONLY" and "VAR" not in p[1]] for ps in (now, then)
    ]
    assert positional[0][: len(positional[1])] == positional[1], where
    assert all(p in now for p in then), where
    assert all(p in then or p[2] is not None or "VAR" in p[1] for p in now), where


def test_a_seed_gives_the_same_sample_estimates_and_replicates(today):
    for name, values in frozen("results").items():
        assert_allclose(today[0][name], values, rtol=1e-6, atol=1e-8, err_msg=name)


def test_every_released_call_binds_as_it_did(today):
    assert set(frozen("exported")) <= set(ncc.__all__)
    for name, then in frozen("calls").items():
        assert_accepts(today[1]["calls"][name], then, name)


def test_every_released_member_is_there(today):
    for kind, members in frozen("members").items():
        now = today[1]["members"][kind]
        assert set(members) <= set(now), kind
        for name, then in members.items():
            if then is not None:
                assert_accepts(now[name], then, f"{kind}.{name}")


def test_old_module_paths_still_hold_what_the_book_showed():
    """The names that users were offered: those of `ncc`, and those that the guides import."""
    shown = {*frozen("exported"), "LIMITS", "expect", "text", "axes", "panels", "COLORS", "GREY"}
    shown |= {"as_weights", "complete_cases"}
    for path, names in frozen("paths").items():
        module = importlib.import_module(path)
        assert not [name for name in shown.intersection(names) if not hasattr(module, name)], path
