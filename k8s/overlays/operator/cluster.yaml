apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: tiledforest  # the operator names its service tiledforest-scheduler
  labels: {app.kubernetes.io/name: tiledforest}  # passed on to the pods, for the NetworkPolicy
spec:
  scheduler:
    spec: {}  # the pod specs and the ports come from the base
    service:
      selector:
        dask.org/cluster-name: tiledforest
        dask.org/component: scheduler
      ports: []
  worker:
    replicas: 1
    spec: {}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: tiledforest
  labels: {app.kubernetes.io/name: tiledforest}
spec:
  cluster: tiledforest
  minimum: 1
  maximum: 50
