global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: wattcommons-operator
    # A round can be over in seconds.
    scrape_interval: 2s
    static_configs:
      - targets: ["operator:9470"]
  - job_name: wattcommons-settlement
    static_configs:
      - targets: ["settlement:9471"]
  # Only a rehearsal has this target, and no alert needs it.
  - job_name: wattcommons-agent
    static_configs:
      - targets: ["agent:9472"]
