apiVersion: 1
providers:
  - name: Wattcommons
    folder: Wattcommons
    type: file
    options:
      path: /etc/grafana-dashboards
