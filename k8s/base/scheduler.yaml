apiVersion: apps/v1
kind: Deployment
metadata:
  name: tiledforest-scheduler
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/component: scheduler}
  template:
    metadata:
      labels: {app.kubernetes.io/component: scheduler}
    spec:
      containers:
        - name: scheduler
          image: from-settings
          command: [dask, scheduler]
          args:
            - --host=0.0.0.0
            - --port=8786
            - --protocol=tls
            - --no-dashboard
            - --dashboard-address=0.0.0.0:8787
          envFrom:
            - configMapRef: {name: tiledforest-dask}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 6
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /etc/tls, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: tls, secret: {secretName: tiledforest-tls}}
---
apiVersion: v1
kind: Service
metadata:
  name: tiledforest-scheduler
spec:
  selector: {app.kubernetes.io/component: scheduler}
  ports:
    - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
    - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
