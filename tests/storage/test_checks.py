"""Each check that stands between a file and the code that trusts its records."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import pytest
from numpy.typing import NDArray
from storage.editing import FORMAT_1, Opened

from flexcode_stats import FlexCodeError, load
from flexcode_stats.common._stored import CLASSES
from flexcode_stats.common._typing import Array
from flexcode_stats.distribution import _kernels
from flexcode_stats.formula.terms._encoders import Encoder
from flexcode_stats.regression._protocol import Predictor
from flexcode_stats.storage._annotations import conforms, stored_fields


@pytest.fixture
def file():
    return Opened(FORMAT_1 / "rf.flexcode")


def refused(file, folder, reason):
    with pytest.raises(FlexCodeError, match=reason):
        load(file.save(folder / "fit"))


def blank(tag):
    return object.__new__(CLASSES[tag])


@pytest.mark.parametrize(
    ("hint", "right", "wrong"),
    [
        (float, [1, 0.5], ["1", None]),
        (int | None, [1, None], [1.0]),
        (Literal["a", 1], ["a", 1], ["b", True, np.zeros(2)]),
        (tuple[int, str], [(1, "a")], [[1, "a"], (1,), ("a", 1)]),
        (tuple[int, ...], [(), (1, 2)], [(1, "a")]),
        (Sequence[int], [[1], (1,)], [["a"]]),
        (Mapping[str, int], [{"a": 1}], [{1: 1}, {"a": "a"}]),
        (Array, [np.zeros(1), np.ones(1, bool)], [[0.0], np.array(["a"]), np.zeros(1, complex)]),
        (NDArray[np.floating], [np.zeros(1, "f4")], [np.zeros(1, int)]),
        (NDArray[np.integer], [np.zeros(1, "u4")], [np.zeros(1), np.zeros(1, "m8[s]")]),
        (NDArray[np.bool_ | np.int32], [np.zeros(1, bool), np.zeros(1, "i4")], [np.zeros(1, "i8")]),
        (Encoder, [blank("number")], [blank("factor"), blank("trees"), "text"]),
        (Predictor, [blank("folded"), blank("columns")], [blank("tree-sum"), pd.DataFrame()]),
    ],
)
def test_values_are_held_to_their_annotations(hint, right, wrong):
    assert all(conforms(value, hint) for value in right)
    assert not any(conforms(value, hint) for value in wrong)


@pytest.mark.parametrize("tag", CLASSES)
def test_every_field_has_an_annotation_that_refuses_something(tag):
    loose = {name for name, hint in stored_fields(CLASSES[tag]).items() if conforms(object(), hint)}
    assert loose == ({"estimator"} if tag == "scikit-model" else set())


def test_a_record_of_another_kind_is_refused(file, tmp_path):
    file.fields("factor")["encoder"] = {"record": file.number("expression")}
    refused(file, tmp_path, "'encoder' of a factor")


def test_a_file_cannot_fill_a_cache(tmp_path):
    file = Opened(FORMAT_1 / "samples.flexcode")
    file.fields("sample-sets")["cache"] = {"dict": []}
    refused(file, tmp_path, "'cache'")


@pytest.mark.parametrize("code", ["open('a', 'w')", "np.clip(_c0, print, 1)", "(_c0 #\r)"])
def test_an_expression_needs_trust_wherever_it_sits(code, file, tmp_path):
    file.records.append({"tag": "expression", "fields": file.fields("expression") | {"code": code}})
    refused(file, tmp_path, "trusted=True")


@pytest.mark.parametrize(
    ("tag", "field", "change"),
    [
        ("forest", "spans", lambda a: a[:, ::-1]),
        ("forest", "spans", lambda a: a.astype(np.uint64)),
        ("forest", "spans", lambda a: a + 1),
        ("forest", "members", lambda a: a + 1),
        ("forest", "members", lambda a: a[:, None]),
        ("forest", "weights", lambda a: a[:, None]),
        ("trees", "roots", lambda a: a - 1),
        ("trees", "child", lambda a: a.astype(float)),
        ("trees", "child", np.zeros_like),
        ("trees", "feature", lambda a: a - 1),
        ("trees", "feature", lambda a: a + 1000),
        ("trees", "threshold", lambda a: a * np.nan),
        ("training", "held", lambda a: a + 1),
        ("training", "weights", lambda a: a[1:]),
    ],
)
def test_indices_are_checked(tag, field, change, file, tmp_path):
    fields = file.fields(tag)
    fields[field] = file.add_array(change(file.array(fields[field]["array"])))
    refused(file, tmp_path, "damaged")


def test_indices_that_libraries_follow_are_checked(file, tmp_path):
    empty, pointers = file.add_array(np.zeros(0, int)), file.add_array(np.array([0, 10**6, 0]))
    words = file.add_array(np.ones(624, np.uint32))
    for value in (
        {"sparse": [empty, empty, pointers, {"tuple": [2, 2]}]},
        {"random-state": {"tuple": ["MT19937", words, 10**6, 0, 0.0]}},
    ):
        file.fields("call")["options"] = {"dict": [["validation", value]]}
        refused(file, tmp_path, "points outside")


def test_kernels_refuse_shapes_that_disagree():
    short, long, height = np.ones((2, 3)), np.ones((2, 4)), np.ones(2)
    for kernel, *arguments in (
        (_kernels.locate, short[:0], long, 2),
        (_kernels.add_interpolated, long, short, long, 1.0, long),
        (_kernels.line_mass_above, short, long, height),
        (_kernels.surface_mass_above, long, long, np.ones((2, 2, 2)), height),
    ):
        with pytest.raises(IndexError):
            kernel(*arguments)


def test_a_header_that_hides_part_of_an_array_is_refused(file, tmp_path):
    file.members["arrays/0.npy"] += bytes(8)
    refused(file, tmp_path, "longer than its header")


def test_the_checksum_of_every_member_is_tested(file, tmp_path):
    file.members["note"] = b"as written"
    path = file.save(tmp_path / "fit")
    path.write_bytes(path.read_bytes().replace(b"as written", b"as changed"))
    with pytest.raises(FlexCodeError, match="CRC"):
        load(path)
