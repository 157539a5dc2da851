# The operator asks the scheduler how many workers it wants.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tiledforest-operator
  labels: {app.kubernetes.io/name: tiledforest}
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: tiledforest
      dask.org/component: scheduler
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
          podSelector:
            matchLabels: {app.kubernetes.io/name: dask-kubernetes-operator}
      ports:
        - {port: 8787, protocol: TCP}
