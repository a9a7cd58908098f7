//! A way to reach a home's devices. The driver decides what each device does, and a link only
//! carries values in and commands out.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::time::Duration;

use anyhow::{Error, Result};
use async_trait::async_trait;
use jiff::Timestamp;
use tokio::sync::mpsc;
use wattcommons_devices::control::ControlState;

use crate::equipment::Equipment;
pub use crate::trouble::{Trouble, TroubleKind};

#[async_trait]
pub trait DeviceLink: Send + Sync {
    /// Returns what the log calls the other end, such as "the MQTT broker".
    fn name(&self) -> &'static str;

    /// Opens a connection. The driver calls it again after each failure or loss.
    async fn connect(&self) -> Result<Connection>;
}

pub struct Connection {
    pub inputs: mpsc::Receiver<LinkInput>,
    pub output: Box<dyn CommandOutput>,
    /// Keeps the connection alive, and ends with the reason for its loss. It runs on a task of its
    /// own, so planning and disk syncs never hold it up.
    pub traffic: Pin<Box<dyn Future<Output = Error> + Send>>,
}

pub enum LinkInput {
    Value(ReportedValue),
    /// The other end has started anew, and must be told of every device again.
    Restarted,
    /// All that is wrong now with the devices of the program of this name.
    Troubles(&'static str, Vec<Trouble>),
}

/// Returns a pause of one to three seconds, so that homes do not all come back at once after an outage.
pub(crate) fn pause_before_retry() -> Duration {
    Duration::from_millis(1_000 + u64::from(getrandom::u32().unwrap_or(0) % 2_000))
}

/// A sensor's value or a member's override, as text that the driver checks.
pub struct ReportedValue {
    /// A device's name, such as `thermal-1`, or `meter` for the home's own meter, or `grid`.
    pub device: String,
    /// One of `temperature`, `charge`, `power`, `plugged`, `override` and the grid's `limit`.
    pub signal: String,
    pub text: Vec<u8>,
    /// Whether the value was stored before this connection began, so that its age is unknown.
    pub is_replayed: bool,
    /// Where the value came from, for the log.
    pub source: String,
}

/// The sending half of a connection. Devices are known by their names.
#[async_trait]
pub trait CommandOutput: Send {
    /// Says what the devices are and what time it is, before each `send`.
    fn situate(&mut self, _equipment: &Equipment, _now: Timestamp) {}

    /// Says which devices the home has, and which it has no longer.
    async fn announce(
        &mut self,
        present: &BTreeMap<String, ControlState>,
        gone: &[String],
    ) -> Result<()>;

    /// Passes on each device's state, which holds its command. The driver calls it after every
    /// decision, whether or not anything has changed. A link must let a command lapse when the calls
    /// stop, and must not write a setting to a device again that has not changed.
    async fn send(&mut self, states: &BTreeMap<String, ControlState>) -> Result<()>;
}
