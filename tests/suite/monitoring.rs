//! The dashboards, alerts and runbook, against a real Prometheus that scrapes three days.

use std::fs;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

use crate::pilot::three_days;
use crate::support::{Process, Scratch, Service, each, eventually, free_port, http};

const MANUAL: &str = "docs/monitoring.md";

struct Prometheus {
    _process: Process,
    _scratch: Scratch,
    port: u16,
    since: i64,
}

fn shipped(path: &str) -> String {
    fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Every `wattcommons_…` name in a text.
fn metric_names(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    words.filter(|word| word.starts_with("wattcommons_"))
}

impl Prometheus {
    /// Starts Prometheus with the shipped configuration, but with these services' addresses, and
    /// with shorter intervals to match the faster clock.
    fn scrape(services: [&Service; 3]) -> Self {
        let scratch = Scratch::new();
        for file in ["prometheus.yml", "alerts.yml"] {
            scratch.write(file, shipped(&format!("deploy/prometheus/{file}")));
        }
        let edit = |old: &str, new: &str| scratch.edit("prometheus.yml", old, new);
        let targets = ["operator:9470", "settlement:9471", "agent:9472"];
        for (target, service) in targets.into_iter().zip(services) {
            edit(target, &format!("127.0.0.1:{}", service.port));
        }
        edit("alertmanager:9093", &format!("127.0.0.1:{}", free_port()));
        edit("scrape_interval: 15s", "scrape_interval: 1s");
        edit("evaluation_interval: 15s", "evaluation_interval: 1s");
        let port = free_port();
        let line = format!("--config.file=prometheus.yml --web.listen-address=127.0.0.1:{port}");
        let command = scratch.program("prometheus", &line);
        Self {
            since: Timestamp::now().as_second(),
            _process: Process::start(command, scratch.path("prometheus.log")),
            _scratch: scratch,
            port,
        }
    }

    fn get(&self, route: &str) -> Option<Value> {
        let (status, body) = http(self.port, &format!("/api/v1/{route}"), None, None)?;
        assert_ne!(status, 400, "{body}");
        (status == 200).then(|| serde_json::from_str::<Value>(&body).unwrap()["data"].take())
    }

    /// The numbers that a query gives: now, or over the whole run.
    fn values(&self, query: &str, instant: bool) -> Vec<f64> {
        let query: String = query.bytes().map(|byte| format!("%{byte:02X}")).collect();
        let (start, end) = (self.since, Timestamp::now().as_second());
        let start = if instant { end } else { start };
        let route = format!("query_range?query={query}&start={start}&end={end}&step=1");
        let Some(data) = self.get(&route) else {
            return Vec::new();
        };
        each(&data["result"])
            .flat_map(|series| each(&series["values"]))
            .map(|sample| sample[1].as_str().unwrap().parse::<f64>().unwrap())
            .filter(|value| value.is_finite())
            .collect()
    }

    #[track_caller]
    fn await_data(&self, query: &str, instant: bool) {
        eventually(query, || {
            std::thread::sleep(Duration::from_millis(20));
            self.values(query, instant).pop()
        });
    }

    fn check_dashboard(&self, name: &str) {
        let text = shipped(&format!("deploy/grafana/dashboards/{name}.json"));
        let dashboard: Value = serde_json::from_str(&text).unwrap();
        let communities = dashboard["templating"]["list"][1]["query"].to_string();
        let source = metric_names(&communities).next().unwrap();
        let found = self.get(&format!("label/community/values?match%5B%5D={source}"));
        assert_eq!(found.unwrap(), serde_json::json!(["Pilot"]));
        for target in each(&dashboard["panels"]).flat_map(|panel| each(&panel["targets"])) {
            let query = target["expr"].as_str().unwrap();
            let query = query.replace("${community:doublequote}", "\"Pilot\"");
            let query = query.replace("$__rate_interval", "1m");
            self.await_data(&query, false);
            // The last day is cut short and has no bound, so its gap is there but is NaN.
            if target["instant"] == true {
                self.await_data(&format!("count({query})"), true);
            }
        }
    }

    fn check_alerts(&self) {
        let rules = self.get("rules").unwrap();
        for rule in each(&rules["groups"][0]["rules"]) {
            assert_eq!(rule["health"], "ok", "{rule}");
            for metric in metric_names(rule["query"].as_str().unwrap()) {
                self.await_data(metric, true);
            }
        }
        // The run has late prices and a silent home, and nobody breaks a rule.
        self.await_data(r#"ALERTS{alertname="MarketCannotOpen"}"#, false);
        self.await_data(r#"ALERTS{alertname="HomesSilent"}"#, true);
        let false_alarms = r#"ALERTS{alertstate="firing", severity="critical"}"#;
        assert_eq!(self.values(false_alarms, false), [0.; 0]);
    }

    fn check_manual(&self) {
        let (manual, metadata) = (shipped(MANUAL), self.get("metadata").unwrap());
        for metric in metadata.as_object().unwrap().keys() {
            let name = metric.strip_prefix("wattcommons_").unwrap();
            assert!(manual.contains(&format!("`{name}`")), "{MANUAL}: {name}");
        }
    }
}

#[test]
#[ignore = "needs prometheus"]
fn every_dashboard_query_has_data_after_three_days() {
    three_days(|pilot, services| {
        let prometheus = Prometheus::scrape(services);
        prometheus.await_data("sum(wattcommons_ready) == 3", true);
        pilot.scratch.ok(&format!(
            "backup --out first.zip {}",
            services[1].as_manager()
        ));
        move || {
            prometheus.await_data(r#"wattcommons_settlement_days{status="final"} == 3"#, true);
            prometheus.await_data("wattcommons_market_members == 2", true);
            prometheus.check_dashboard("convergence");
            prometheus.check_dashboard("operations");
            prometheus.check_dashboard("sharing");
            prometheus.check_dashboard("month");
            prometheus.check_alerts();
            prometheus.check_manual();
        }
    });
}

#[test]
fn every_alert_has_a_runbook_entry_and_a_case() {
    let alerts = shipped("deploy/prometheus/alerts.yml");
    let (manual, cases) = (
        shipped(MANUAL),
        shipped("deploy/prometheus/alerts.test.yml"),
    );
    let runbook = manual.split_once("\n## Runbook\n").unwrap().1;
    let rules: Vec<&str> = alerts.split("- alert: ").skip(1).collect();
    assert_eq!(rules.len(), runbook.matches("\n### ").count());
    for rule in rules {
        let name = rule.lines().next().unwrap();
        let link = format!("runbook: {MANUAL}#{}\n", name.to_lowercase());
        assert!(rule.contains(&link), "{name}");
        assert!(runbook.contains(&format!("\n### {name}\n")), "{name}");
        assert!(cases.contains(&format!("alertname: {name}\n")), "{name}");
    }
}
