PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# uv is many times quicker. It does not read pip's settings, such as a site's own index, so pip
# takes over where it fails. Python compiles each module when it is first imported.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python $(1) || $(BIN)/pip install --quiet $(1)
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo env "PATH=$$PATH")
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint check-faults check-k8s check-hosts check-gcs check-image notebooks docs dev programs weights

demo: $(VENV)/core.installed
	$(BIN)/tiledforest demo demo

test: $(VENV)/test.installed
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-faults: $(VENV)/test.installed
	$(BIN)/pytest -q -n 2 --dist worksteal tests/pipeline/test_failing_store.py

check-k8s: dev programs $(VENV)/crds.installed $(VENV)/kubernetes.installed
	$(BIN)/pytest -q tests/deployment/test_schemas.py tests/deployment/test_commands.py
	$(AS_ROOT) unshare --net $(BIN)/pytest -q tests/deployment/test_kubernetes.py

check-hosts: dev programs
	$(AS_ROOT) unshare --net $(BIN)/pytest -q tests/deployment/test_hosts.py

check-gcs: dev
	$(AS_ROOT) unshare --net $(BIN)/pytest -q tests/deployment/test_gcs.py

# Needs Debian's buildah and debootstrap.
check-image: dev programs
	$(AS_ROOT) $(BIN)/pytest -q -s tests/deployment/test_image.py

notebooks: dev
	$(BIN)/pytest -q tests/deployment/test_notebooks.py tests/deployment/test_viewers.py

docs: dev
	$(BIN)/mkdocs build --strict

# About 25 minutes. Nothing else needs PyTorch.
weights: $(VENV)/core.installed
	$(call install,torch)
	$(BIN)/python training/train.py

dev: $(VENV)/dev.installed

# The tests' S3 server and kubectl. Where both are on the PATH, micromamba is not needed.
programs: $(VENV)/programs.installed

$(VENV)/programs.installed: | $(BIN)/uv
	command -v weed && command -v kubectl || { \
	  micromamba create --quiet --yes --prefix $(abspath $(VENV))/programs \
	    --override-channels --channel conda-forge seaweedfs kubernetes-client && \
	  ln -sf ../programs/bin/weed ../programs/bin/kubectl $(BIN); }
	touch $@

$(VENV)/kubernetes.installed: | $(BIN)/uv
	micromamba create --quiet --yes --prefix $(abspath $(VENV))/kubernetes \
	  --override-channels --channel conda-forge kubernetes-server etcd
	ln -sf $(addprefix ../kubernetes/bin/,etcd kube-apiserver kube-controller-manager) $(BIN)
	touch $@

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/core.installed: pyproject.toml | $(BIN)/uv
	$(call install,--editable .)
	touch $@

$(VENV)/test.installed: pyproject.toml | $(BIN)/uv
	$(call install,--editable '.[test]')
	touch $@

$(VENV)/dev.installed: pyproject.toml | $(BIN)/uv
	$(call install,--editable '.[dev]')
	touch $(VENV)/core.installed $(VENV)/test.installed $@

# Only for the schemas of the Dask operator's resources, which its wheel holds. They lie apart,
# since Dask would try to load the package.
$(VENV)/crds.installed: | $(BIN)/uv
	$(call install,--no-deps --upgrade --target $(VENV)/crds dask-kubernetes)
	touch $@
