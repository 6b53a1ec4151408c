# Three instances that share a consumer group, PostgreSQL and a Dask cluster.
# The Secret "surveil" must hold SURVEIL_STORE__URL=postgresql://user:password@host/database.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - dask.yaml
  - disruption.yaml
replicas:
  - {name: surveil, count: 3}
configMapGenerator:
  - name: surveil
    behavior: merge
    files: [surveil.yaml]
images:
  - name: surveil
    newTag: 0.2.0
