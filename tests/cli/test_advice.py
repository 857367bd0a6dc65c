"""Errors carry their remedy, and the command line puts it in its own words."""

import pickle

import numpy as np
import pytest
from truth import laplacian, noise

import ratprec as rp
from ratprec import functions as fn
from ratprec._errors import Singular
from ratprec.cli.advice import with_flags


def test_the_remedy_is_found_by_class_whatever_the_wording():
    error = Singular("anything", "at all")
    assert with_flags(error, ["--nullspace"]).endswith("use --nullspace auto")
    assert with_flags(error, ["--rtol"]) == str(error) == "anything; at all"


def test_the_tolerance_that_is_advised_works_and_survives_a_pickle():
    A, v = laplacian(3000), noise(3000)
    with pytest.raises(rp.AccuracyError) as caught:
        rp.funm_multiply(fn.power(-0.5), A, v, rtol=1e-14)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (type(error), str(error)) == (type(caught.value), str(caught.value))
    advised = float(with_flags(error, ["--rtol"]).partition("; raise --rtol to ")[2])
    assert np.isfinite(rp.funm_multiply(fn.power(-0.5), A, v, rtol=advised)).all()
