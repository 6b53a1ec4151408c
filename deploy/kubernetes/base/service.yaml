apiVersion: v1
kind: Service
metadata:
  name: surveil
  labels: {app.kubernetes.io/name: surveil}
spec:
  # The name resolves to every instance, for Prometheus.
  clusterIP: None
  # The pages and metrics matter most while a source is down, when /readyz fails.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: surveil}
  ports:
    - {name: http, port: 9477, targetPort: http}
