//! The options with which `agent` drives a home's devices.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use household_agent::{AgentStore, Broker, Driver};
use wattcommons_feedback::{bad_input, unreadable};
use wattcommons_host::equipment;
use wattcommons_keys::read_text;
use wattcommons_model::HouseholdId;
use wattcommons_runtime::{Metrics, WallClock};

const PASSWORD_BYTES: usize = 1024;

#[derive(Args)]
#[group(skip)]
pub struct MqttArguments {
    /// Drive the home's devices through its MQTT broker, such as mqtt://homeassistant.local
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
    /// The user that logs in to the broker
    #[arg(long, value_name = "NAME", requires_all = ["mqtt", "mqtt_password_file"])]
    mqtt_user: Option<String>,
    /// A file with that user's password
    #[arg(long, value_name = "FILE", requires = "mqtt_user")]
    mqtt_password_file: Option<PathBuf>,
    /// The certificate authority of an mqtts:// broker
    #[arg(long, value_name = "FILE", requires = "mqtt")]
    mqtt_ca_file: Option<PathBuf>,
    /// How long a command lasts if the agent does not repeat it, from 6 to 3600
    #[arg(long, value_name = "SECONDS", default_value_t = 180, requires = "mqtt")]
    #[arg(value_parser = clap::value_parser!(u32).range(6..=3600))]
    mqtt_expiry: u32,
    /// On days of sharing, send the meter's mean power each minute, so that batteries can answer the community's balance
    #[arg(long, requires = "mqtt")]
    pub live_power: bool,
}

/// The MQTT options after validation: the broker, and the one home whose devices are driven.
pub struct DriverSetup {
    broker: Broker,
    file: PathBuf,
    home: HouseholdId,
    expiry_seconds: u32,
}

impl MqttArguments {
    /// Validates the MQTT options. Returns `None` if `--mqtt` was not given.
    pub fn check<'a>(
        &self,
        file: &Path,
        mut homes: impl Iterator<Item = &'a HouseholdId>,
    ) -> Result<Option<DriverSetup>> {
        let Some(address) = &self.mqtt else {
            return Ok(None);
        };
        let (Some(home), None) = (homes.next(), homes.next()) else {
            return Err(bad_input(
                "--mqtt drives the devices of one home: name it with --household",
            ));
        };
        if equipment(file, home)?.devices.is_empty() && !self.live_power {
            return Err(bad_input(format_args!(
                "{} gives {home} no device to drive: add a [[household.device]], or leave out --mqtt",
                file.display()
            )));
        }
        let ca = self.mqtt_ca_file.as_deref();
        let ca = ca.map(|path| fs::read(path).map_err(unreadable(path)));
        let password = self.mqtt_password_file.as_deref().map(read_password);
        let login = self.mqtt_user.clone().zip(password.transpose()?);
        Ok(Some(DriverSetup {
            broker: Broker::new(address, ca.transpose()?, login).map_err(bad_input)?,
            file: file.to_owned(),
            home: home.clone(),
            expiry_seconds: self.mqtt_expiry,
        }))
    }
}

impl DriverSetup {
    pub fn driver(
        self,
        community: &str,
        memory: AgentStore,
        clock: WallClock,
        metrics: &Metrics,
    ) -> Result<Driver> {
        let Self {
            broker,
            file,
            home,
            expiry_seconds,
        } = self;
        let (link, id) = (broker.link(community, &home, expiry_seconds), home.clone());
        let describe = Box::new(move || equipment(&file, &home));
        Driver::new(link, id, describe, memory, clock, metrics)
    }
}

/// Reads a password file. Spaces are part of the password, but the final line break is not.
fn read_password(path: &Path) -> Result<String> {
    let text = read_text(path)?;
    let password = text.trim_end_matches(['\r', '\n']);
    if !(1..=PASSWORD_BYTES).contains(&password.len()) || password.contains(char::is_control) {
        return Err(bad_input(format_args!(
            "{} must hold the password alone, on one line of at most {PASSWORD_BYTES} bytes",
            path.display()
        )));
    }
    Ok(password.to_owned())
}
