apiVersion: apps/v1
kind: Deployment
metadata:
  name: surveil-dask-scheduler
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: surveil-dask, app.kubernetes.io/component: scheduler}
  template:
    metadata:
      labels: {app.kubernetes.io/name: surveil-dask, app.kubernetes.io/component: scheduler}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: surveil
          command: [dask, scheduler, --no-dashboard]
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - {name: data, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: surveil-dask-worker
spec:
  replicas: 4
  selector:
    matchLabels: {app.kubernetes.io/name: surveil-dask, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: surveil-dask, app.kubernetes.io/component: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: surveil
          command: [dask, worker, "tcp://surveil-dask:8786", --nthreads, "1", --no-dashboard]
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - {name: data, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: surveil-dask
spec:
  selector: {app.kubernetes.io/name: surveil-dask, app.kubernetes.io/component: scheduler}
  ports:
    - {name: scheduler, port: 8786}
---
# Whoever reaches a Dask cluster can run code on it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: surveil-dask
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: surveil-dask}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [surveil, surveil-dask]}
