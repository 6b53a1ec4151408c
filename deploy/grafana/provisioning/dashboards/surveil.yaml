apiVersion: 1
providers:
  - name: surveil
    folder: surveil
    type: file
    options:
      path: /etc/grafana/dashboards
