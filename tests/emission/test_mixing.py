import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import toys
from ccasep.emission.bandpass import Band

MODEL = toys.model()


@given(st.floats(10, 900), st.floats(2.3, 3.5), st.floats(1, 2.5))
def test_mixing_and_its_slopes_follow_the_papers_laws(nu, beta_s, beta_d):
    values, bands = np.array([beta_s, beta_d]), [Band.delta(nu)]
    _, synchrotron, dust = expected = toys.mixing(nu, beta_s, beta_d)
    np.testing.assert_allclose(MODEL.mixing(values, bands)[0], expected, rtol=1e-10)
    slopes = [-np.log(nu / 30) * synchrotron, np.log(nu / 353) * dust]
    np.testing.assert_allclose(MODEL.slopes(values, bands)[0], slopes, rtol=1e-6, atol=1e-8)
