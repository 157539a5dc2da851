# Whoever reaches a Dask scheduler or worker can run code there, so each asks for the certificate
# in the Secret tiledforest-tls. Their HTTP ports answer only probes and Prometheus.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tiledforest-dask
data:
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /etc/tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /etc/tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /etc/tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /etc/tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /etc/tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /etc/tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /etc/tls/tls.key
  DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: >-
    ['distributed.http.health', 'distributed.http.scheduler.prometheus']
