import functools
import gc
import os

import pytest

from tiledforest.cluster.processes import ONE_THREAD, tune_memory

# Make targets of their own name these, which need more tools or take minutes.
collect_ignore = ["deployment", "pipeline/test_failing_store.py"]

# No cloud client may go looking for a machine's own credentials.
os.environ.update(AWS_EC2_METADATA_DISABLED="true", NO_GCE_CHECK="true")

# As in a worker: each process that runs tests has one core.
os.environ.update(ONE_THREAD)
tune_memory()


def pytest_collection_finish():
    gc.freeze()  # the libraries are loaded by now, and need no search for cycles


@pytest.fixture(scope="session", autouse=True)
def one_certificate():
    """Making one takes a tenth of a second, and hundreds of local clusters are started."""
    from tiledforest.cluster import clients

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clients, "_local_keys", functools.cache(clients._local_keys))
        yield


@pytest.fixture(scope="session")
def marsh(tmp_path_factory):
    """The path of a synthetic terrain of nine tiles, on which `--workers 2` starts processes."""
    from tiledforest.synthetic import draw

    folder = tmp_path_factory.mktemp("marsh")
    draw("tidal", size=320).save(folder)
    return folder / "dtm.tif"


@pytest.fixture(scope="session")
def marsh_network(marsh):
    import tiledforest

    return tiledforest.extract(marsh, tile_size=128, workers=1, quiet=True)


@pytest.fixture(scope="session")
def marsh_reaches(marsh_network):
    """What one worker finds there with tiles of 128, which every other way of running must too."""
    assert len(marsh_network.reaches) > 5
    return marsh_network.reaches
