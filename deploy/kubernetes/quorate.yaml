# A master and four workers, with mutual TLS. docs/guide/cluster.md has the steps around it.
# Worker R reads part-R.csv from the claim quorate-data.
apiVersion: v1
kind: Service
metadata:
  name: quorate-master
spec:
  selector:
    app: quorate-master
  ports:
    - name: grpc
      port: 7000
---
apiVersion: batch/v1
kind: Job
metadata:
  name: quorate-master
spec:
  backoffLimit: 10
  # Statuses 1 to 3 are the run's own verdict. Only a pod that was killed or drained is started again.
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      - action: FailJob
        onExitCodes: {operator: In, values: [1, 2, 3]}
  template:
    metadata:
      labels:
        app: quorate-master
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 65534}
      containers:
        - name: master
          image: quorate
          imagePullPolicy: IfNotPresent
          command: [quorate-master, --listen, "0.0.0.0:7000", --workers, "4", --tls, /tls]
          args: [fit, --target, disease, --loss, logistic, --json, --log-json]
          ports:
            - containerPort: 7000
          readinessProbe:
            grpc: {port: 7000}
            periodSeconds: 2
          livenessProbe:
            grpc: {port: 7000}
            timeoutSeconds: 10
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: quorate-master, defaultMode: 288} # 0440
---
apiVersion: batch/v1
kind: Job
metadata:
  name: quorate-workers
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  backoffLimit: 10
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      - action: FailJob
        onExitCodes: {operator: In, values: [1, 2, 3]}
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 65534}
      containers:
        - name: worker
          image: quorate
          imagePullPolicy: IfNotPresent
          command: [quorate-worker, --master, "quorate-master:7000", --tls, /tls]
          args: [--data, "/data/part-{rank}.csv", --wait, "600", --log-json]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: data, mountPath: /data, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: quorate-workers, defaultMode: 288} # 0440
        - name: data
          persistentVolumeClaim: {claimName: quorate-data, readOnly: true}
