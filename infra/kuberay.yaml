# A Ray cluster for the KubeRay operator. docs/cluster.md has the steps.
# It needs the image of infra/Dockerfile in a registry, and the secret ecgswarm-ray with the key auth_token.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: ecgswarm
spec:
  rayVersion: "2.61.0"
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      dashboard-host: 0.0.0.0
    template:
      spec:
        securityContext: &security
          runAsNonRoot: true
          runAsUser: 1000
        containers:
          - name: ray-head
            image: &image ecgswarm:0.1.0 # put your registry in front
            env: &authentication
              - name: RAY_AUTH_MODE
                value: token
              - name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: {name: ecgswarm-ray, key: auth_token}
            ports:
              - {name: gcs-server, containerPort: 6379}
              - {name: dashboard, containerPort: 8265}
            resources:
              requests: {cpu: "2", memory: 8Gi}
              limits: {cpu: "2", memory: 8Gi}
  workerGroupSpecs:
    - groupName: nodes
      replicas: 2
      minReplicas: 2
      maxReplicas: 2
      rayStartParams: {}
      template:
        spec:
          securityContext: *security
          containers:
            - name: ray-worker
              image: *image
              env: *authentication
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
