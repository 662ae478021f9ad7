# One job on a cluster of its own, with two GPU workers. It needs the KubeRay operator, the image from
# the Dockerfile beside this file, and a secret with the storage's keys and Ray's token:
#   kubectl create secret generic jaxpv --from-env-file=FILE
# FILE sets AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_DEFAULT_REGION and RAY_AUTH_TOKEN.
apiVersion: v1
kind: ConfigMap
metadata:
  name: jaxpv-job
data:
  job.toml: |
    inputs = ["s3://my-fleet/curves"]
    store = "s3://my-fleet/store"

    [fit]
    device = "gpu"

    [trends]

    [report]

    [resources]
    workers = 2
    cpus_per_worker = 4
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: jaxpv
spec:
  entrypoint: jaxpv run /etc/jaxpv/job.toml --ray auto
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 300
  backoffLimit: 2 # A second attempt resumes where the first one stopped.
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: submitter
          image: &image jaxpv:cuda
          env: &env
            - name: RAY_AUTH_MODE
              value: token
          envFrom: &secrets
            - secretRef:
                name: jaxpv
  rayClusterSpec:
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # The head plans, publishes and finds trends, but fits nothing.
      template:
        spec:
          containers:
            - name: head
              image: *image
              env: *env
              envFrom: *secrets
              resources:
                requests: { cpu: "2", memory: 8Gi }
                limits: { cpu: "2", memory: 8Gi }
              volumeMounts:
                - name: job
                  mountPath: /etc/jaxpv
          volumes:
            - name: job
              configMap:
                name: jaxpv-job
    workerGroupSpecs:
      - groupName: gpu
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            tolerations:
              - key: nvidia.com/gpu
                operator: Exists
                effect: NoSchedule
            containers:
              - name: worker
                image: *image
                env: *env
                envFrom: *secrets
                resources:
                  requests: { cpu: "4", memory: 16Gi, nvidia.com/gpu: "1" }
                  limits: { cpu: "4", memory: 16Gi, nvidia.com/gpu: "1" }
