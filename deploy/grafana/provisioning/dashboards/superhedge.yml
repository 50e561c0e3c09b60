apiVersion: 1
providers:
  - name: superhedge
    folder: superhedge
    type: file
    options:
      path: /etc/grafana/dashboards
