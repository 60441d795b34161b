import healpy as hp
import numpy as np

from ccasep.indices.maps import IndexMaps


def test_each_parameter_has_a_file_that_healpy_and_load_read_back(tmp_path):
    values, errors = np.random.default_rng(0).random((2, 3, 768))
    paths = [tmp_path / f"{index}.fits" for index in range(3)]
    IndexMaps(values, errors).save(paths, ["beta_s", "beta_d", "peak"])
    columns = hp.read_map(paths[1], field=["BETA_D", "BETA_D_ERR"])
    np.testing.assert_allclose(columns, [values[1], errors[1]], rtol=1e-6)
    loaded = IndexMaps.load(paths)
    np.testing.assert_allclose([loaded.values, loaded.errors], [values, errors], rtol=1e-6)
