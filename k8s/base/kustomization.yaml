apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - settings.yaml
  - dask.yaml
  - scheduler.yaml
  - workers.yaml
  - job.yaml
  - network-policy.yaml

labels:
  - pairs:
      app.kubernetes.io/name: tiledforest
    includeSelectors: true

patches:
  - path: restricted.yaml
    target:
      kind: Deployment|Job

replacements:
  - source: {kind: ConfigMap, name: tiledforest, fieldPath: data.IMAGE}
    targets:
      - select: {kind: Deployment}
        fieldPaths: [spec.template.spec.containers.0.image]
      - select: {kind: Job}
        fieldPaths:
          - spec.template.spec.containers.0.image
          - spec.template.spec.initContainers.0.image
  - source: {kind: ConfigMap, name: tiledforest, fieldPath: data.WORKER_MEMORY}
    targets:
      - select: {kind: Deployment, name: tiledforest-worker}
        fieldPaths:
          - spec.template.spec.containers.0.resources.requests.memory
          - spec.template.spec.containers.0.resources.limits.memory
