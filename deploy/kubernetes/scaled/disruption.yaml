apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: surveil
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: surveil}
