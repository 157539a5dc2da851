import os

import pytest

# Make targets of their own name these, which need more tools or take minutes.
collect_ignore = ["deployment", "pipeline/test_failing_store.py"]

# No cloud client may go looking for a machine's own credentials.
os.environ.update(AWS_EC2_METADATA_DISABLED="true", NO_GCE_CHECK="true")


@pytest.fixture(scope="session")
def marsh(tmp_path_factory):
    """The path of a synthetic terrain of nine tiles, on which `--workers 2` starts processes."""
    from tiledforest.synthetic import draw

    folder = tmp_path_factory.mktemp("marsh")
    draw("tidal", size=320).save(folder)
    return folder / "dtm.tif"


@pytest.fixture(scope="session")
def marsh_reaches(marsh):
    """What one worker finds there with tiles of 128, which every other way of running must too."""
    import tiledforest

    reaches = tiledforest.extract(marsh, tile_size=128, workers=1, quiet=True).reaches
    assert len(reaches) > 5
    return reaches
