//! A community as it is deployed: separate processes, with TLS and a key for each party.

use jiff::Timestamp;
use wattcommons_runtime::WallClock;

use super::{Nats, Process, Scratch, eventually, free_port, http};

pub const TOWN: &str = "town/community.toml";

pub struct Pilot {
    pub nats: Nats,
    pub scratch: Scratch,
    /// RUST_LOG for the services.
    pub log_level: &'static str,
    /// The value of `--clock`.
    pub clock: String,
}

pub struct Service {
    pub process: Process,
    pub port: u16,
}

impl Pilot {
    /// Sets up a deployment of the community in [`TOWN`], with its keys in `keys/` and no member
    /// yet.
    pub fn new(scratch: Scratch, nodes: usize) -> Self {
        scratch.ok(&format!("keys init {TOWN} --keys keys"));
        let mut pilot = Self {
            nats: Nats::secured(&scratch, nodes),
            scratch,
            log_level: "info",
            clock: String::new(),
        };
        pilot.set_clock("2026-05-31T12:00:00Z", 1);
        pilot
    }

    /// Sets the simulated clock of the services that start from now on.
    pub fn set_clock(&mut self, shown: &str, speed: u32) {
        self.clock = format!("{},{shown},{speed}", Timestamp::now());
    }

    /// Returns the clock of the services that start from now on.
    pub fn clock(&self) -> WallClock {
        self.clock.parse().unwrap()
    }

    /// Enrols homes and reloads NATS. `arguments` are those of `members add`.
    pub fn enrol(&self, arguments: &str) {
        self.scratch
            .ok(&format!("members add {arguments} --keys keys"));
        self.nats.reload();
    }

    /// Starts an operator whose market is open from 01:00 to 23:00, and which waits long for a
    /// home.
    pub fn operator(&self, options: &str) -> Service {
        let hours = "--opens 01:00 --closes 23:00 --patience 600";
        let replicas = self.nats.nodes.len();
        let line = format!("operator {TOWN} --keys keys {hours} --replicas {replicas} {options}");
        self.service("operator", &line)
    }

    pub fn settlement(&self, options: &str) -> Service {
        self.service("settlement", &format!("settlement --keys keys {options}"))
    }

    /// Starts a service, with `NAME-data` as its data folder.
    pub fn service(&self, name: &str, line: &str) -> Service {
        self.service_via(name, line, &self.nats.url())
    }

    pub fn service_via(&self, name: &str, line: &str, url: &str) -> Service {
        let (port, clock) = (free_port(), &self.clock);
        let mut command = self.scratch.command(&format!(
            "{line} --data {name}-data --nats {url} --ca-file ca.pem --clock {clock} --listen 127.0.0.1:{port}"
        ));
        command.env("RUST_LOG", self.log_level);
        let log = self.scratch.path(&format!("{name}.log"));
        Service {
            process: Process::start(command, log),
            port,
        }
    }
}

impl Service {
    /// Returns the options with which the manager's commands reach this service.
    pub fn as_manager(&self) -> String {
        let port = self.port;
        format!("--url http://127.0.0.1:{port} --token-file keys/manager.token")
    }

    #[track_caller]
    pub fn await_ready(&self) {
        eventually("the service is ready", || {
            http(self.port, "/readyz", None, None).filter(|(status, _)| *status == 200)
        });
    }

    /// The sum of the series of `wattcommons_NAME` whose labels hold `label`.
    pub fn metric(&self, name: &str, label: &str) -> Option<f64> {
        let (_, text) = http(self.port, "/metrics", None, None)?;
        let start = format!("wattcommons_{name}{{");
        let series = text
            .lines()
            .filter(|line| line.starts_with(&start) && line.contains(label));
        series
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .reduce(|sum, value| sum + value)
    }

    #[track_caller]
    pub fn await_metric(&self, name: &str, label: &str, least: f64) -> f64 {
        eventually(&format!("{name} {label} reaches {least}"), || {
            self.metric(name, label).filter(|value| *value >= least)
        })
    }

    /// Waits until this settlement has copied so many closed days.
    #[track_caller]
    pub fn await_days(&self, days: u32) {
        self.await_metric("settlement_days", "", days.into());
    }
}
