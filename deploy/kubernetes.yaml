# One batch job with a Dask cluster of its own. It needs the image of deploy/Dockerfile in your registry,
# and a ReadWriteMany claim named irstream-data that user 1000 can write.
#   kubectl apply -f deploy/kubernetes.yaml
#   kubectl wait --for=condition=complete --timeout=1h job/irstream
#   kubectl delete -f deploy/kubernetes.yaml
apiVersion: batch/v1
kind: Job
metadata: {name: irstream}
spec:
  backoffLimit: 3
  podFailurePolicy:
    rules:
      # A failed check and bad input would only fail again. A pre-empted pod resumes from its checkpoint.
      - action: FailJob
        onExitCodes: {operator: In, values: [1, 2]}
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
  template:
    metadata:
      labels: {app: irstream, role: coordinator}
    spec:
      restartPolicy: Never
      containers:
        - name: coordinator
          image: irstream:0.1.0
          command:
            - irstream
            - estimate
            - /data/readings.zarr
            - --output=/data/mean.parquet
            - --checkpoint=/data/checkpoints
            - --scheduler=tcp://irstream-scheduler:8786
            - --wait=10m
          env: [{name: IRSTREAM_SCRATCH, value: /data/.scratch}]
          resources: {requests: {cpu: "2", memory: 2Gi}, limits: {memory: 2Gi}}
          volumeMounts: [{name: data, mountPath: /data}]
      volumes: [{name: data, persistentVolumeClaim: {claimName: irstream-data}}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: irstream-scheduler}
spec:
  selector:
    matchLabels: {app: irstream, role: scheduler}
  template:
    metadata:
      labels: {app: irstream, role: scheduler}
    spec:
      containers:
        - name: scheduler
          image: irstream:0.1.0
          command: [dask, scheduler]
          readinessProbe: {httpGet: {path: /health, port: 8787}}
          resources: {requests: {cpu: "1", memory: 2Gi}, limits: {memory: 2Gi}}
---
apiVersion: v1
kind: Service
metadata: {name: irstream-scheduler}
spec:
  selector: {app: irstream, role: scheduler}
  ports: [{port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: irstream-workers}
spec:
  replicas: 8
  selector:
    matchLabels: {app: irstream, role: worker}
  template:
    metadata:
      labels: {app: irstream, role: worker}
    spec:
      containers:
        - name: worker
          image: irstream:0.1.0
          command: [dask, worker, "tcp://irstream-scheduler:8786", --nthreads, "2", --memory-limit, 2GiB]
          resources: {requests: {cpu: "2", memory: 2Gi}, limits: {memory: 2Gi}}
          volumeMounts: [{name: data, mountPath: /data}]
      volumes: [{name: data, persistentVolumeClaim: {claimName: irstream-data}}]
---
# Dask runs the code of whoever connects, so only these pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: irstream}
spec:
  podSelector:
    matchLabels: {app: irstream}
  policyTypes: [Ingress]
  ingress:
    - from: [{podSelector: {matchLabels: {app: irstream}}}]
