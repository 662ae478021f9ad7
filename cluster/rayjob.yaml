# One job on a cluster of its own, with two GPU workers. It needs the KubeRay operator, 1.5.1 or later,
# the image from the Dockerfile beside this file, and a secret with the storage's keys:
#   kubectl create secret generic jaxpv --from-env-file=FILE
# FILE sets AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_DEFAULT_REGION.
apiVersion: v1
kind: ConfigMap
metadata:
  name: jaxpv-job
data:
  job.toml: |
    inputs = ["s3://my-fleet/curves"]
    store = "s3://my-fleet/store"

    [fit]
    device = "gpu" # For the workers. The other stages run on the CPU.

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
  rayClusterSpec:
    rayVersion: "2.52.0" # The oldest that jaxpv takes. The operator refuses a token without this.
    authOptions:
      mode: token # The operator makes the token, gives it to every pod, and follows the job with it.
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # The head plans, publishes and finds trends, but fits nothing.
      template:
        spec:
          containers:
            - name: head
              image: *image
              env: # The image has the CUDA plugin, and this pod has no card.
                - name: JAX_PLATFORMS
                  value: cpu
              envFrom: &secrets
                - secretRef:
                    name: jaxpv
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
                envFrom: *secrets
                resources:
                  requests: { cpu: "4", memory: 16Gi, nvidia.com/gpu: "1" }
                  limits: { cpu: "4", memory: 16Gi, nvidia.com/gpu: "1" }
