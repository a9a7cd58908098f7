//! The long-running services, and what their commands share.

pub mod accounts;
pub mod agent;
pub mod home;
pub mod operator;
pub mod settlement;
pub mod supplier;

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use tokio::time::sleep;
use tracing::{info, warn};
use wattcommons_bus::{NatsBus, NatsOptions, SharedBus};
use wattcommons_feedback::{bad_input, unreadable};
use wattcommons_host::DataFolder;
use wattcommons_protocol::Signer;
use wattcommons_runtime::WallClock;
use wattcommons_runtime::http::Readiness;

use crate::keys::KeysOption;

const CONNECT_AGAIN: Duration = Duration::from_millis(500);
const WATCH: Duration = Duration::from_millis(200);

#[derive(Args)]
pub struct ServiceOptions {
    /// The folder for this service's store
    #[arg(long, value_name = "DIR", env = "WATTCOMMONS_DATA")]
    data: PathBuf,
    #[command(flatten)]
    keys: KeysOption,
    /// NATS servers, with commas between, such as tls://nats.example.org:4222
    #[arg(
        long,
        value_name = "URL",
        env = "WATTCOMMONS_NATS",
        hide_env_values = true
    )]
    nats: String,
    /// The certificate authority of the NATS servers. Giving it requires TLS
    #[arg(long, value_name = "FILE", env = "WATTCOMMONS_CA_FILE")]
    ca_file: Option<PathBuf>,
    /// A faster clock for rehearsals: at the real time REAL it shows SHOWN
    #[arg(long, value_name = "REAL,SHOWN,SPEED", env = "WATTCOMMONS_CLOCK")]
    clock: Option<WallClock>,
}

impl ServiceOptions {
    fn folder(&self) -> DataFolder {
        DataFolder::new(&self.data)
    }

    fn clock(&self) -> WallClock {
        self.clock.unwrap_or_default()
    }

    /// Returns the options for connecting to NATS. A party logs in with the same key that signs its
    /// messages.
    fn login(&self, signer: &Signer) -> Result<NatsOptions> {
        if let Some(file) = &self.ca_file {
            File::open(file).map_err(unreadable(file))?;
        }
        let options = NatsOptions {
            url: self.nats.clone(),
            ca_file: self.ca_file.clone(),
            seed: Some(signer.seed()),
            ..NatsOptions::default()
        };
        options.check().map_err(bad_input)?;
        Ok(options)
    }
}

/// Connects to NATS, and retries until it succeeds: the server may start later, or may not know
/// this key yet.
async fn connect(options: &NatsOptions) -> SharedBus {
    let mut complaint = String::new();
    loop {
        match NatsBus::connect(options).await {
            Ok(bus) => {
                info!("connected to NATS");
                return Arc::new(bus);
            }
            Err(cause) if cause.0 != complaint => {
                warn!("{cause}. Trying again");
                complaint = cause.0;
            }
            Err(_) => {}
        }
        sleep(CONNECT_AGAIN).await;
    }
}

/// Keeps `readiness` up to date, so that the service reports ready only while it is connected to
/// NATS.
async fn report_connection(bus: SharedBus, readiness: Readiness) -> Result<()> {
    loop {
        readiness.set(bus.is_connected());
        sleep(WATCH).await;
    }
}

/// Runs `work` until `stop` fires, on SIGTERM or Ctrl-C. Stopping at any point is safe, because
/// everything acknowledged is already on disk.
async fn until(
    stop: impl Future<Output = ()>,
    work: impl Future<Output = Result<()>>,
) -> Result<()> {
    tokio::select! {
        result = work => result,
        () = stop => {
            info!("stopping");
            Ok(())
        }
    }
}
