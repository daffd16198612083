apiVersion: 1
providers:
  - name: heat-twin
    folder: heat-twin
    type: file
    options:
      path: /etc/grafana/dashboards
