# One instance with SQLite. Edit surveil.yaml and locations.csv, and name your image below.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - service.yaml
configMapGenerator:
  - name: surveil
    files: [surveil.yaml, locations.csv]
images:
  - name: surveil
    newTag: 0.2.0
