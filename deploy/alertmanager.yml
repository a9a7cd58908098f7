# Copy this to the site folder, and put in your mail server and addresses.
global:
  smtp_smarthost: mail.example.org:587
  smtp_from: alerts@example.org
  smtp_auth_username: alerts@example.org
  smtp_auth_password: CHANGE-ME

route:
  receiver: manager
  # One mail for each community and alert. A `match` on `community` sends each to its own manager.
  group_by: [community, alertname]
  group_wait: 30s
  repeat_interval: 24h
  routes:
    - matchers: [severity = critical]
      repeat_interval: 4h
    - matchers: [severity = info]
      repeat_interval: 168h

receivers:
  - name: manager
    email_configs:
      - to: manager@example.org
        send_resolved: true
        headers:
          Subject: "Wattcommons, {{ .Status }}: {{ (index .Alerts 0).Annotations.summary }}"
