apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: velproj
spec:
  scheduler:
    spec:
      serviceAccountName: velproj
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: velproj
          args: [dask, scheduler, --port=8786, "--dashboard-address=:8787"]
          # Through the last of these routes the operator retires idle workers. Without it, the operator
          # needs a Dask like the scheduler's, or else deletes the newest workers even if they are busy.
          env:
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: >-
                ["distributed.http.scheduler.prometheus", "distributed.http.scheduler.info",
                "distributed.http.scheduler.json", "distributed.http.health", "distributed.http.statics",
                "distributed.http.scheduler.api"]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          # The operator finds the scheduler by these ports' names.
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 10
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: velproj
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 1
    spec:
      serviceAccountName: velproj
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: velproj
          # The operator sets DASK_WORKER_NAME and DASK_SCHEDULER_ADDRESS.
          args: [dask, worker, "--name=$(DASK_WORKER_NAME)", --nthreads=1, --memory-limit=2.5GiB, --no-dashboard]
          envFrom:
            - configMapRef: {name: velproj}
            - secretRef: {name: velproj-keys, optional: true}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 3Gi}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: velproj
spec:
  cluster: velproj
  minimum: 1
  maximum: 200
