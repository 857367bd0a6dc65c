"""Pickles of `Poles` and `PartialFraction` keep loading in later versions."""

import io
import pickle
from pathlib import Path

import numpy as np

import ratprec as rp
from ratprec import functions as fn

# Release 0.1.0 wrote it: poles = reim((1e-2, 1), 4), and with them poles.fit(power(-0.5)).
STORED = Path(__file__).with_name("release-0.1.0.pickle")


class ForAnyNumPy(pickle.Unpickler):
    """NumPy 2 wrote the arrays, and NumPy 1.26.0 knows their module only by its old name."""

    def find_class(self, module, name):
        return super().find_class(module.replace("numpy._core", "numpy.core"), name)


def test_pickles_of_the_first_release_load_and_work():
    poles, fraction = ForAnyNumPy(io.BytesIO(STORED.read_bytes())).load()
    assert (type(poles), type(fraction)) == (rp.Poles, rp.PartialFraction)
    np.testing.assert_allclose(poles.shifts, [0.04552268276, 1.26260011, 0.004686904192, 0.2616504699])
    np.testing.assert_array_equal(poles[:2].shifts, poles.shifts[:2])
    assert "4 poles" in repr(fraction)

    x = np.geomspace(1e-2, 1, 500)
    for r in (fraction, poles.fit(fn.power(-0.5))):
        np.testing.assert_allclose(abs(r(x) * np.sqrt(x) - 1).max(), fraction.error, rtol=0.02)
    np.testing.assert_allclose(poles.interpolate(np.sqrt)(poles.points), np.sqrt(poles.points))
    np.testing.assert_allclose(rp.Resolvents(np.diag(x), poles=poles).shifts, poles.shifts)
