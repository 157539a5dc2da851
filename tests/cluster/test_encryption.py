"""Only the holder of a certificate can use a cluster."""

import commands
import dask
import pytest
from commands import assert_same
from distributed import Client, Security

import tiledforest as tf
from tiledforest import cli
from tiledforest.cluster import clients

REQUIRED = {"distributed.comm.require-encryption": True}


@pytest.mark.parametrize("workers", [1, 2], ids=["threads", "processes"])
def test_a_local_run_makes_its_own_certificate(marsh, marsh_reaches, workers):
    with dask.config.set(REQUIRED):
        network = tf.extract(marsh, tile_size=128, workers=workers, quiet=True)
    assert_same(network.reaches, marsh_reaches)


@pytest.mark.parametrize("cells", [1, 10**9], ids=["threads", "processes"])
def test_a_local_cluster_refuses_a_stranger(cells):
    with clients.local_run(1, cells, tf.Settings(quiet=True)) as run:
        assert list(run("Adding", abs, [-1])) == [1]
        for address in (run.client.scheduler.address, *run.client.nthreads()):
            assert address.startswith("tls://127.0.0.1:")
        address = run.client.scheduler.address
        for way, keys in [(address, Security.temporary()), (f"tcp{address[3:]}", None)]:
            with pytest.raises(OSError):
                Client(way, security=keys, timeout=1, set_as_default=False)


def certified(folder, monkeypatch):
    """Set the variables that the docs name, for processes that are started from here on."""
    folder.mkdir()
    made = Security.temporary()
    (folder / "cert.pem").write_text(made.tls_ca_file)
    (folder / "key.pem").write_text(made.tls_client_key)
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION", "True")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TLS__CA_FILE", f"{folder}/cert.pem")
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT", f"{folder}/cert.pem")
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{role}__KEY", f"{folder}/key.pem")


def test_a_scheduler_with_certificates(marsh, marsh_reaches, tmp_path, monkeypatch, capsys):
    def job(address):
        arguments = marsh, "-o", tmp_path / "a.parquet", "--tile-size", 128, "--scheduler", address
        return ["extract", *map(str, arguments), "--overwrite"]

    def refusal(address):
        """With the configuration that a new process would have."""
        with dask.config.set(dask.config.merge(dask.config.config, dask.config.collect_env())):
            assert cli.run(job(address)) == 2
        return capsys.readouterr().err

    certified(tmp_path / "ours", monkeypatch)
    with commands.scheduler("tls") as address, commands.worker(address, tmp_path / "worker"):
        assert "give it as tls://" in refusal(address.replace("tls", "tcp"))
        commands.wait_until(lambda: commands.is_listening(address))
        with commands.tiledforest(*job(address)) as command:
            assert "Traceback" not in command.communicate()[1]
        assert command.returncode == 0
        certified(tmp_path / "a stranger's", monkeypatch)
        assert "certificates" in refusal(address)
    assert_same(tf.open_network(tmp_path / "a.parquet").reaches, marsh_reaches)


def test_tls_without_certificates_is_refused(marsh):
    with pytest.raises(tf.InputError, match="needs certificates"):
        tf.extract(marsh, scheduler="tls://127.0.0.1:1")
