# Flow runs are processes in this pod. They plan and mirror; the Dask workers compute.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: prefect-worker
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: prefect-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: prefect-worker}
      annotations:
        cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
    spec:
      serviceAccountName: velproj
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: register
          image: velproj
          args: [python, -m, infra.register, "$(VELPROJ_CONFIG)"]
          envFrom:
            - configMapRef: {name: velproj}
            - secretRef: {name: velproj-keys, optional: true}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 2Gi}
      containers:
        - name: worker
          image: velproj
          args: [prefect, worker, start, --pool=velproj, --type=process, --install-policy=never, --with-healthcheck]
          envFrom:
            - configMapRef: {name: velproj}
            - secretRef: {name: velproj-keys, optional: true}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          livenessProbe:
            httpGet: {path: /health, port: 8080}
            initialDelaySeconds: 60
            periodSeconds: 60
            timeoutSeconds: 20
            failureThreshold: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 6Gi}
