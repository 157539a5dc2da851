#!/bin/sh
# Remove from an environment what no run needs.  Usage: slim.sh VENV KEEP_MAPS
set -eu
python="$1/bin/python"
[ "$2" = yes ] || "$python" -m pip uninstall --yes matplotlib contourpy fonttools kiwisolver pillow
"$python" -m pip uninstall --yes pip setuptools
cd "$1"/lib/python3*/site-packages

find . -type d \( -name tests -o -name __pycache__ \) -prune -exec rm -rf {} +
find . -type f \( -name '*.pyx' -o -name '*.pxd' -o -name '*.a' -o -name '*.cc' \) -delete
rm -rf pyarrow/include pyarrow/src pyarrow/_flight* pyarrow/libarrow*flight*
if [ -d botocore/data ]; then  # of Amazon's services, only the store and those that give out keys
    find botocore/data -mindepth 1 -maxdepth 1 -type d \
        ! -name s3 ! -name sts ! -name 'sso*' ! -name signin -exec rm -rf {} +
fi
# Debugging symbols. strip breaks a library whose search path was patched into it, so those stay.
find . -name '*.so*' -type f -size +200k ! -path './*.libs/*' | while read -r library; do
    readelf --dynamic "$library" | grep -q '\.libs' || strip --strip-unneeded "$library"
done

# The root may be read-only, so the modules that runs load are compiled to bytecode here.
HOME=$(mktemp -d) "$python" - <<'PYTHON'
import contextlib, importlib, pkgutil
import tiledforest

own = [each.name for each in pkgutil.walk_packages(tiledforest.__path__, "tiledforest.")]
others = "dask.array distributed.cli.dask_worker geopandas pyogrio scipy.ndimage xarray zarr"
for name in own + others.split():
    if not name.startswith(("tiledforest.__main__", "tiledforest.maps", "tiledforest.demo")):
        importlib.import_module(name)
for name in ("s3fs", "gcsfs"):
    with contextlib.suppress(ModuleNotFoundError):
        importlib.import_module(name)
PYTHON
