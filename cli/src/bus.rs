//! The options that choose the bus of a command that hosts the services.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use wattcommons_bus::NatsOptions;
use wattcommons_feedback::bad_input;

/// The bus of a command that hosts the services.
#[derive(Args)]
#[group(skip)]
pub struct BusOptions {
    /// A NATS server with JetStream, such as nats://127.0.0.1:4222 [default: the in-process bus]
    #[arg(long, value_name = "URL")]
    nats: Option<String>,
    /// The certificate authority of the NATS server. Giving it requires TLS
    #[arg(long, value_name = "FILE", requires = "nats")]
    ca_file: Option<PathBuf>,
}

impl BusOptions {
    pub fn options(&self) -> Result<Option<NatsOptions>> {
        let nats = self.nats.clone().map(|url| NatsOptions {
            url,
            ca_file: self.ca_file.clone(),
            ..NatsOptions::default()
        });
        nats.iter()
            .try_for_each(NatsOptions::check)
            .map_err(bad_input)?;
        Ok(nats)
    }
}
