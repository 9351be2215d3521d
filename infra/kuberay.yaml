# A Ray cluster for the KubeRay operator that grows from no workers to eight.
# docs/cluster.md has the steps.
# It needs the image of infra/Dockerfile in a registry, and the secret ecgswarm-ray with the key auth_token.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: ecgswarm
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2 # This key needs KubeRay 1.4 or later.
    idleTimeoutSeconds: 120
    env: &authentication # The autoscaler is a container of its own, and needs the token too.
      - name: RAY_AUTH_MODE
        value: token
      - name: RAY_AUTH_TOKEN
        valueFrom:
          secretKeyRef: {name: ecgswarm-ray, key: auth_token}
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      dashboard-host: 0.0.0.0
      num-cpus: "0" # The head's CPUs are left to the sweeps' drivers.
    template:
      spec:
        restartPolicy: Never # Autoscaler v2 takes a pod for one Ray node, so it is replaced, not restarted.
        securityContext: &security
          runAsNonRoot: true
          runAsUser: 1000
        containers:
          - name: ray-head
            image: &image ecgswarm:0.3.0 # put your registry in front
            env: *authentication
            ports:
              - {name: gcs-server, containerPort: 6379}
              - {name: dashboard, containerPort: 8265}
            resources:
              requests: {cpu: "2", memory: 8Gi}
              limits: {cpu: "2", memory: 8Gi}
  workerGroupSpecs:
    - groupName: nodes
      replicas: 0
      minReplicas: 0
      maxReplicas: 8
      rayStartParams: {}
      template:
        spec:
          restartPolicy: Never
          securityContext: *security
          containers:
            - name: ray-worker
              image: *image
              env: *authentication
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
