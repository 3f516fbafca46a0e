apiVersion: 1
providers:
  - name: mtrs
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
