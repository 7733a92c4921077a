"""Features known by name."""

import ncvrs
import numpy as np
import pandas as pd
import pytest
from support import problems

X, Y = problems.simple(p=4)


def test_a_frame_names_the_features_and_is_matched_by_name():
    frame = pd.DataFrame(X, columns=list("abcd"))
    path = ncvrs.fit(frame, Y, penalty_factor={"d": 0})
    assert list(path[0].selected) == ["d"]
    assert np.array_equal(path.predict(frame[list("dbca")]), path.predict(X))
    with pytest.raises(ValueError, match="X has no column 'b'"):
        path.predict(frame.rename(columns={"b": "B"}))


def test_repeated_names_lose_nothing():
    path = ncvrs.fit(X, Y, feature_names=["a", "a", "a.1", "a"])
    assert list(path[-1].selected) == ["a", "a.2", "a.1", "a.3"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_names": ["a"]}, "1 names, but X has 4 columns"),
        ({"feature_names": "abcd"}, "must be a sequence of strings"),
        ({"feature_names": list("abcd"), "penalty_factor": {"e": 0}}, "no feature has that name"),
    ],
)
def test_bad_names(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ncvrs.fit(X, Y, **options)
