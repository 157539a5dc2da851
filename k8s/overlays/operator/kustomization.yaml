# The same job on a DaskCluster, which the Dask operator grows and shrinks with the work.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../../base
  - cluster.yaml
  - network-policy.yaml

patches:
  # The operator makes these itself. They only lend it their specs, and are not applied.
  - target: {kind: Deployment|Service}
    patch: |
      - op: add
        path: /metadata/annotations
        value: {config.kubernetes.io/local-config: "true"}
  # The operator retires a worker by the name that it gave it.
  - target: {kind: Deployment, name: tiledforest-worker}
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --name=$(DASK_WORKER_NAME)
  # The operator has no certificate, so it scales through the HTTP API, which runs no code.
  - target: {kind: ConfigMap, name: tiledforest-dask}
    patch: |
      - op: replace
        path: /data/DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
        value: >-
          ['distributed.http.health', 'distributed.http.scheduler.prometheus',
          'distributed.http.scheduler.api']

replacements:
  - source: {kind: Deployment, name: tiledforest-scheduler, fieldPath: spec.template.spec}
    targets:
      - select: {kind: DaskCluster}
        fieldPaths: [spec.scheduler.spec]
  - source: {kind: Deployment, name: tiledforest-worker, fieldPath: spec.template.spec}
    targets:
      - select: {kind: DaskCluster}
        fieldPaths: [spec.worker.spec]
  - source: {kind: Service, name: tiledforest-scheduler, fieldPath: spec.ports}
    targets:
      - select: {kind: DaskCluster}
        fieldPaths: [spec.scheduler.service.ports]
