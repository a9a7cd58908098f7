//! Whether the services answer, and what they say of themselves.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use ureq::Agent;

use super::{Diagnosis, Installation};

pub(super) const PATIENCE: Duration = Duration::from_secs(5);

pub struct ServiceAnswer {
    pub url: String,
    /// The service's metrics, or why it gave none.
    pub metrics: Result<String, String>,
    /// How far its clock is ahead of this one.
    pub ahead: Option<SignedDuration>,
}

impl ServiceAnswer {
    /// The sum of the series of `wattcommons_NAME`.
    pub fn metric(&self, name: &str) -> Option<f64> {
        let start = format!("wattcommons_{name}{{");
        let series = self
            .metrics
            .as_ref()
            .ok()?
            .lines()
            .filter(|it| it.starts_with(&start));
        series
            .filter_map(|it| it.rsplit(' ').next()?.parse().ok())
            .reduce(|sum: f64, it| sum + it)
    }
}

pub fn ask(installation: &Installation) -> Vec<ServiceAnswer> {
    let agent = Agent::from(
        Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .timeout_global(Some(PATIENCE))
            .build(),
    );
    let ask = |url: &String| {
        let response = agent
            .get(format!("{}/metrics", url.trim_end_matches('/')))
            .call();
        let date = response
            .as_ref()
            .ok()
            .and_then(|it| it.headers().get("date")?.to_str().ok());
        let theirs = date.and_then(|it| jiff::fmt::rfc2822::parse(it).ok());
        ServiceAnswer {
            url: url.clone(),
            ahead: theirs.map(|it| it.timestamp().duration_since(Timestamp::now())),
            metrics: response
                .and_then(|mut it| it.body_mut().read_to_string())
                .map_err(|it| it.to_string()),
        }
    };
    installation.services.iter().map(ask).collect()
}

pub fn examine(answers: &[ServiceAnswer]) -> Vec<Diagnosis> {
    const LOG: &str = "`journalctl -u 'wattcommons-*'`, `docker compose logs` or `kubectl logs`";
    if answers.is_empty() {
        return vec![Diagnosis::skipped(
            "Give each service's address with --service.",
        )];
    }
    let examine = |it: &ServiceAnswer| {
        let is_above_zero = |name| it.metric(name).is_some_and(|it| it > 0.0);
        let name = match ["operator_journal_records", "settlement_copied_records"]
            .map(|name| it.metric(name).is_some())
        {
            [true, _] => format!("The operator at {}", it.url),
            [_, true] => format!("Settlement at {}", it.url),
            _ => format!("The service at {}", it.url),
        };
        match &it.metrics {
            Err(cause) => Diagnosis::failed(
                format!("{name} does not answer: {cause}."),
                format!("Start it. Its log says why it stopped: see {LOG}."),
            ),
            Ok(_) if !is_above_zero("ready") => Diagnosis::failed(
                format!("{name} runs, but cannot use NATS."),
                format!("Mend any finding on NATS, and then see {LOG}."),
            ),
            Ok(_) if is_above_zero("settlement_copy_blocked") => Diagnosis::failed(
                format!("{name} cannot take the operator's records."),
                "See \"CopyBlocked\" in docs/monitoring.md.",
            ),
            Ok(_) if is_above_zero("operator_overdue_days") && is_above_zero("market_members") => {
                Diagnosis::failed(
                    format!("{name} cannot open a day that is due."),
                    format!("Its log says why: see {LOG}."),
                )
            }
            Ok(_) if is_above_zero("settlement_lag_records") => Diagnosis::warning(
                format!("{name} lacks some of the operator's records."),
                "That passes after a market. If it stays, see \"SettlementBehind\" in docs/monitoring.md.",
            ),
            Ok(_) if it.metric("market_members") == Some(0.0) => Diagnosis::warning(
                format!("{name} is ready, and has no member yet."),
                "Add members in the console.",
            ),
            Ok(_) => Diagnosis::ok(format!("{name} is ready.")),
        }
    };
    answers.iter().map(examine).collect()
}
