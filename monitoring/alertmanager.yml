# Where alerts go. Fill in one of the two ways below, or both, and run `docker compose restart alertmanager`.
# Until then, alerts can only be seen at 127.0.0.1:9093.
route:
  receiver: operator
  group_by: [alertname, region]
  group_wait: 10s
  group_interval: 5m
  repeat_interval: 4h
receivers:
  - name: operator
    # webhook_configs:
    #   - url: https://chat.example.org/hooks/mtrs
    # email_configs:
    #   - to: operator@example.org
    #     from: mtrs@example.org
    #     smarthost: mail.example.org:587
    #     auth_username: mtrs
    #     auth_password_file: /etc/alertmanager/mail-password
    #     send_resolved: true
