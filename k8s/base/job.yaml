apiVersion: batch/v1
kind: Job
metadata:
  name: tiledforest-extract
spec:
  backoffLimit: 6
  podReplacementPolicy: Failed  # a second live run would be refused, with status 2
  podFailurePolicy:
    rules:
      # An eviction does not count as a try. The next pod goes on from the checkpoints.
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      # Status 2 is a fault in the input or the settings, which no second try mends.
      - action: FailJob
        onExitCodes: {containerName: extract, operator: In, values: [2]}
  template:
    metadata:
      labels: {app.kubernetes.io/component: extract}
    spec:
      restartPolicy: Never
      initContainers:
        - name: wait-for-scheduler
          image: from-settings
          command: [python, -c]
          args:
            - import distributed, sys; distributed.Client(sys.argv[1], timeout=600).close()
            - tls://tiledforest-scheduler:8786
          envFrom:
            - configMapRef: {name: tiledforest-dask}
          resources:
            requests: {cpu: 100m, memory: 512Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /etc/tls, readOnly: true}
      containers:
        - name: extract
          image: from-settings
          command: [tiledforest, extract]
          args:
            - $(SOURCE)
            - --output=$(OUTPUT)
            - --work-dir=$(WORK_DIR)
            - --scheduler=tls://tiledforest-scheduler:8786
            - --config=/etc/tiledforest/options.toml
          envFrom:
            - configMapRef: {name: tiledforest-dask}
            - configMapRef: {name: tiledforest}
            - secretRef: {name: tiledforest-store, optional: true}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /etc/tls, readOnly: true}
            - {name: settings, mountPath: /etc/tiledforest, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: tls, secret: {secretName: tiledforest-tls}}
        - {name: settings, configMap: {name: tiledforest}}
