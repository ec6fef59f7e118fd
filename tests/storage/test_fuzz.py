"""Random damage to our own files. Any error but ours fails a test, and a crash ends the run."""

import contextlib
import copy

import numpy as np
import pytest
from storage.editing import FORMAT_1, Opened
from storage.kinds import NEW
from truth import generator

from flexcode_stats import FlexCodeError, load

FILES = sorted(FORMAT_1.glob("*.flexcode"))
# Numbers are small or impossibly large, so that no edit takes the machine's memory.
VALUES = [None, True, -1, 0, 1, 3, 2**62, -0.5, {"float": "nan"}, "", "a", [], {"tuple": []}]
ARRAY_EDITS = [
    lambda a: a[:0],
    lambda a: a[:1],
    lambda a: a[:-1],
    lambda a: a[::-1],
    lambda a: a.T,
    lambda a: a[..., None],
    lambda a: a.sum(),
    lambda a: np.concatenate([a, a]),
    lambda a: a + 1000,
    lambda a: a * 0 - 1,
    lambda a: a * np.nan,
    lambda a: a * 1e200,
    *(lambda a, kind=kind: a.astype(kind) for kind in ("u8", "i1", ">f8", "f2", "c16", "?", "U3")),
]
EDITS_PER_FILE = 5


def places(state):
    """Every container in the JSON, with each of its keys."""
    for key in state if isinstance(state, dict) else range(len(state)):
        yield state, key
        if isinstance(state[key], dict | list):
            yield from places(state[key])


def edit_json(file, rng):
    found = list(places(file.records[rng.integers(len(file.records))]))
    container, key = found[rng.integers(len(found))]
    others = [{"record": int(rng.integers(len(file.records)))}, {"array": int(rng.integers(9))}]
    choices = VALUES if rng.random() < 0.7 else others
    container[key] = copy.deepcopy(choices[rng.integers(len(choices))])
    if rng.random() < 0.1:
        del container[key]


def edit_array(file, rng):
    with contextlib.suppress(TypeError, OverflowError):  # dates cannot be multiplied
        edit = ARRAY_EDITS[rng.integers(len(ARRAY_EDITS))]
        file.change_array(rng.integers(len(file.members) - 1), edit)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("edit", [edit_json, edit_array])
def test_an_edited_file_is_refused_or_harmless(edit, tmp_path):
    rng, refused = generator(0), []
    for source in FILES * EDITS_PER_FILE:
        edit(file := Opened(source), rng)
        try:
            fit = load(file.save(tmp_path / "fit"))
        except FlexCodeError:
            refused.append(source)
            continue
        # Its numbers may be nonsense, but it works.
        with contextlib.suppress(FlexCodeError):
            fit.score(NEW)
    assert 0.2 < len(refused) / len(FILES * EDITS_PER_FILE) < 1


def test_a_flipped_bit_is_refused_or_changes_nothing(tmp_path):
    rng, source, path = generator(0), FORMAT_1 / "rf.flexcode", tmp_path / "fit"
    whole, expected, refused = source.read_bytes(), load(source).predict(NEW, grid=9), 0
    for bit in rng.integers(8 * len(whole), size=100):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << int(bit % 8)
        path.write_bytes(damaged)
        try:
            fit = load(path)
        except FlexCodeError:
            refused += 1
        else:
            assert fit.predict(NEW, grid=9).equals(expected)
    assert refused > 75
