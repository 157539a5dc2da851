# Only our own pods may reach the scheduler and the workers.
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
