# Whoever reaches a Dask scheduler or worker can run code there, so only our own pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tiledforest
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: tiledforest}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: tiledforest}
