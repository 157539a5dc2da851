apiVersion: apps/v1
kind: Deployment
metadata:
  name: tiledforest-worker
spec:
  replicas: 4
  selector:
    matchLabels: {app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/component: worker}
    spec:
      containers:
        - name: worker
          image: from-settings
          command: [dask, worker]
          args:
            - tls://tiledforest-scheduler:8786
            - --nthreads=1
            - --no-nanny  # the kubelet restarts a worker that dies
            - --memory-limit=$(MEMORY_LIMIT)
            - --no-dashboard
            - --dashboard-address=0.0.0.0:8788
          env:
            - name: MEMORY_LIMIT
              valueFrom:
                resourceFieldRef: {resource: limits.memory}
          envFrom:
            - configMapRef: {name: tiledforest-dask}
            - secretRef: {name: tiledforest-store, optional: true}
          ports:
            - {name: http-dashboard, containerPort: 8788, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 10
            timeoutSeconds: 10
          # Patient, since a worker answers slowly while it compiles.
          livenessProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 10
          resources:
            requests: {cpu: "1", memory: from-settings}
            limits: {memory: from-settings}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /etc/tls, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: tls, secret: {secretName: tiledforest-tls}}
